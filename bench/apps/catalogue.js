// Every app shows the catalogue that belongs to its URL.
export const loadCatalogue = () => fetch('/catalogue' + location.pathname).then(response => response.json())
