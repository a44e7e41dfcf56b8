<?php
// What careless plugins do, each to one post. test/field/audit/planted.js lists the problems that must come of it.
add_action('template_redirect', function () {
    $post = is_single() ? get_post()->post_name : '';
    $head = fn ($html) => add_action('wp_head', fn () => print $html);
    $append = fn ($html) => add_filter('the_content', fn ($text) => $text . $html);
    $redirect = fn ($path) => wp_redirect(home_url($path), 301) && exit;
    match ($post) {
        'copper-kettle' => remove_action('wp_head', '_wp_render_title_tag', 1),
        'spring-sale', 'green-tea' => add_filter('pre_get_document_title', fn () => 'Best kettles'),
        'iron-teapot' => add_filter('get_canonical_url', fn () => "https://staging.example.com/articles/$post/"),
        'hard-water' => $head('<script type="application/ld+json">{"@context": "https://schema.org", "@type": "Article",}</script>'),
        'winter-blends' => add_filter('wp_robots', 'wp_robots_no_robots'),
        'travel-flask' => $append('<a href="/articles/withdrawn/">Earlier</a> <a href="/?s=lost">Search</a> <a href="/lost/">Lost</a>'),
        'milk-first' => [wp_enqueue_style('slider', home_url('/wp-content/plugins/slider/slider.css')), $append('<script>jQuery(".slider").slick()</script>')],
        'cold-brew' => $redirect('/'),
        'tea-timer' => $redirect("/articles/$post/"),
        'loose-leaves' => wp_die('The database has gone away.'),
        'descaling-day' => $head('<style>.hero { background: url(data:image/png;base64,' . str_repeat('A', 2200000) . ') }</style>'),
        default => null,
    };
    if ($_SERVER['REQUEST_URI'] === '/lost/') {
        status_header(200);
    }
});
