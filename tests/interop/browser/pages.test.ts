// The merchant's pages: the way out of the admin's iframe, the connect form, and their looks.

import assert from "node:assert/strict";
import { test } from "node:test";
import type { Page } from "playwright-core";
import { decide, refused, Stage, welcomed } from "./support.ts";

const stage = new Stage(["--apps", "tests/interop/browser/embedded.json"]);

const admin = (name: string) =>
  `${stage.sandbox.platforms}/admin.shopify.com/store/${name}/apps/shopify-id`;
const framed = (page: Page) => page.locator("iframe").contentFrame();

test("a launch in the admin's iframe leaves it for consent, and comes back", async (t) => {
  const page = await stage.tab(t);
  await page.goto(admin("framed"), { waitUntil: "commit" });
  await page.waitForURL(/\/admin\/oauth\/authorize\?/);
  await decide(page, "Install");

  await welcomed(framed(page), "shopify", "framed");
  assert.equal(page.url(), admin("framed"));
  await page.reload();
  await welcomed(framed(page), "shopify", "framed");
});

test("without App Bridge, the link leaves the iframe", async (t) => {
  const page = await stage.tab(t);
  await page.route("**/app-bridge.js", (route) => route.abort());
  await page.goto(admin("unbridged"));
  await framed(page).getByRole("link", { name: "Continue" }).click();
  await decide(page, "Install");
  await welcomed(framed(page), "shopify", "unbridged");
});

test("an install leaves SHOPLINE's iframe by its link, and comes back", async (t) => {
  const page = await stage.tab(t);
  const home = `${stage.sandbox.platforms}/framed.myshopline.com/admin/apps/shopline-id`;
  await page.goto(home);
  await framed(page).getByRole("link", { name: "Continue" }).click();
  await decide(page, "Install");
  await framed(page).getByText("This page stands in for your app").waitFor();
  assert.equal(page.url(), home);
  assert.equal(await stage.status("shopline", "framed"), "active");
});

test("a refusal can be read in the admin's iframe", async (t) => {
  const page = await stage.tab(t);
  await page.route("**/shopify/install?*", (route) =>
    route.continue({ url: `${route.request().url()}&unsigned=1` }),
  );
  await page.goto(admin("changed"));
  await refused(framed(page), "bad_signature");
  await framed(page).getByRole("link", { name: "Start again" }).click();
  await page.getByRole("heading", { name: "Connect your Shopify store" }).waitFor();
});

const easyStoreAdmin = "admin.easystore.co/apps/installed/easystore-id";

/**
 * Shows the simulated admin under EasyStore's own origin, since the functions let the simulator's
 * origin frame them whatever the platform. The test answers the request, and nothing is sent there.
 */
async function openEasyStoreAdmin(page: Page, edit = (html: string) => html) {
  const html = await (await fetch(`${stage.sandbox.platforms}/${easyStoreAdmin}`)).text();
  // A public site needs this to frame localhost.
  await page.context().grantPermissions(["local-network-access"]);
  await page.route(`https://${easyStoreAdmin}`, (route) =>
    route.fulfill({ contentType: "text/html; charset=utf-8", body: edit(html) }),
  );
  await page.goto(`https://${easyStoreAdmin}`);
}

test("an install from the iframe of EasyStore's admin, and the next launch there", async (t) => {
  const page = await stage.tab(t);
  await openEasyStoreAdmin(page);
  await framed(page).getByRole("link", { name: "Continue" }).click();
  await decide(page, "Install");
  await welcomed(page, "easystore", "demo");
  assert.equal(await stage.status("easystore", "demo"), "active");

  await page.goto(`${stage.sandbox.platforms}/${easyStoreAdmin}`);
  await welcomed(framed(page), "easystore", "demo");
});

test("a refusal can be read in the iframe of EasyStore's admin", async (t) => {
  const page = await stage.tab(t);
  await openEasyStoreAdmin(page, (html) => html.replace("/install?", "/install?unsigned=1&amp;"));
  await refused(framed(page), "bad_signature");
  await framed(page).getByRole("link", { name: "Start again" }).click();
  await page.getByRole("heading", { name: "Connect your EasyStore store" }).waitFor();
});

test("the connect form works by keyboard, and keeps what was typed as text", async (t) => {
  const page = await stage.tab(t);
  const field = page.getByLabel("Store name or address");
  const submit = async (text: string) => {
    await field.and(page.locator(":focus")).waitFor();
    await page.keyboard.press("ControlOrMeta+A");
    await page.keyboard.insertText(text);
    await page.keyboard.press("Enter");
  };
  await page.goto(`${stage.sandbox.url}/shopify/connect`);

  const typed = '"><b>shop.example.com';
  await submit(typed);
  assert.match(await page.getByRole("alert").innerText(), /<b>shop.+Settings, then Domains/);
  assert.equal(await field.inputValue(), typed);

  await submit(" https://admin.shopify.com/store/Pasted/orders ");
  await page.waitForURL(/\/pasted\.myshopify\.com\/admin\/oauth\/authorize\?/);
});

for (const colorScheme of ["light", "dark"] as const) {
  test(`on a narrow phone in ${colorScheme}, each page fits and loads nothing`, async (t) => {
    const page = await stage.tab(t, { colorScheme, viewport: { width: 320, height: 568 } });
    const loaded: string[] = [];
    page.on("request", (request) => loaded.push(request.url()));
    const routes = ["connect", `connect?shop=${"long".repeat(30)}.example.com`, "callback"];
    const urls = routes.map((route) => `${stage.sandbox.url}/shopify/${route}`);

    for (const url of urls) {
      const headers = (await page.goto(url))?.headers() ?? {};
      assert.equal(headers["cache-control"], "no-store");
      assert.equal(headers["referrer-policy"], "no-referrer");
      assert.match(headers["content-security-policy"] ?? "", /^default-src 'none';/);

      const { width, background } = await page.evaluate(() => ({
        width: document.documentElement.scrollWidth,
        background: getComputedStyle(document.body).backgroundColor,
      }));
      assert.equal(width, 320);
      const red = Number(background.match(/^rgb\((\d+)/)?.[1]);
      assert.ok(colorScheme === "dark" ? red < 64 : red > 192, background);
    }
    assert.deepEqual(loaded, urls);
  });
}
