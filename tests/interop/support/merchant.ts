// A merchant who installs the app, without a browser.

import assert from "node:assert/strict";

/** Each platform, and what its shops' hosts end in. */
export const suffixes = {
  shopify: ".myshopify.com",
  shoplazza: ".myshoplaza.com",
  shopbase: ".onshopbase.com",
  easystore: ".easy.co",
  shopline: ".myshopline.com",
  "shopify-legacy": ".myshopify.com",
};
export type Platform = keyof typeof suffixes;
export const platforms = Object.keys(suffixes) as Platform[];

/** Installs on the shop `name` through the functions at `origin`. Gives the app's URL, with its ticket. */
export async function install(origin: string, platform: Platform, name: string): Promise<URL> {
  const begun = await fetch(`${origin}/${platform}/connect?shop=${name}`, { redirect: "manual" });
  const callback = await approve(await location(begun), name);
  assert.equal(callback.origin, origin);
  return location(
    await fetch(callback, { headers: { cookie: cookies(begun) }, redirect: "manual" }),
  );
}

/** Accepts on a simulated consent page, and gives the URL that it sends the merchant back to. */
export async function approve(consent: URL, name: string): Promise<URL> {
  const body = new URLSearchParams({ decision: "accept-all", store: name });
  // SHOPLINE has its query after a `#`, from where its page's script takes it.
  const form = consent.href.replace("/#/oauth/", "/");
  return location(await fetch(form, { method: "POST", body, redirect: "manual" }));
}

/** What a browser would send back after this reply. */
export function cookies(reply: Response): string {
  return reply.headers
    .getSetCookie()
    .map((cookie) => cookie.split(";")[0])
    .join("; ");
}

export async function location(reply: Response): Promise<URL> {
  const target = reply.headers.get("location");
  assert.ok(target, `${reply.url} gave ${reply.status} and no redirect: ${await reply.text()}`);
  return new URL(target);
}
