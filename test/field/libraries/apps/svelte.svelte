<script>
  import { fade, fly } from 'svelte/transition'
  import { load } from '../shop.js'
</script>

<svelte:head><title>Kettles</title><meta name="description" content="Six kettles"></svelte:head>

{#await load('products')}
  <p out:fade>Loading</p>
{:then products}
  {#each products as { name, url }, i}
    <p in:fly|global={{ y: 40, delay: i * 150 }}><a href={url}>{name}</a></p>
  {/each}
{/await}

<style>a { color: teal }</style>
