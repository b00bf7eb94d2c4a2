// SHOPLINE's consent URL has its query after the `#`. This takes it to where a server sees it.
const route = "#/oauth/authorize?";
if (location.hash.startsWith(route)) {
  location.replace(`authorize?${location.hash.slice(route.length)}`);
}
