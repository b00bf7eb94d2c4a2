// Chromium and a sandbox for one file of tests. The functions are on localhost and the platforms on
// 127.0.0.1, which are two sites to a browser.

import assert from "node:assert/strict";
import { after, before, type TestContext } from "node:test";
import { type Browser, type BrowserContextOptions, chromium, type Page } from "playwright-core";
import { type Platform, suffixes } from "../support/merchant.ts";
import { type Sandbox, startSandbox } from "../support/sandbox.ts";

export const launchOptions = {
  executablePath: process.env.CHROMIUM ?? "/usr/bin/chromium",
  args: ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1"],
};

export class Stage {
  sandbox!: Sandbox;
  #browser!: Browser;

  /** Starts before the file's tests, and stops after them. `args` are the sandbox's. */
  constructor(args: string[] = []) {
    before(async () => {
      this.sandbox = await startSandbox({ args });
      this.#browser = await chromium.launch(launchOptions);
    });
    after(() => Promise.all([this.#browser?.close(), this.sandbox?.stop()]));
  }

  /** A tab in a new profile. The test fails if a page breaks its own CSP. */
  async tab(test: TestContext, options: BrowserContextOptions = {}): Promise<Page> {
    const context = await this.#browser.newContext(options);
    const violations: string[] = [];
    context.on("console", (message) => {
      if (/Content.Security.Policy/i.test(message.text())) violations.push(message.text());
    });
    test.after(async () => {
      await context.close();
      assert.deepEqual(violations, []);
    });
    return context.newPage();
  }

  /** As far as the consent page. */
  async begin(page: Page, platform: Platform, name: string) {
    await page.goto(`${this.sandbox.url}/${platform}/connect?shop=${name}`);
    // EasyStore's consent URL names no shop.
    if (platform === "easystore") await page.locator("[name=store]").fill(name);
  }

  /** What the app's API says of a shop. */
  async api(platform: Platform, name: string, route = "") {
    const shop = `${platform}/${name}${suffixes[platform]}`;
    return (await fetch(`${this.sandbox.url}/api/shops/${shop}${route}`)).json();
  }

  /** The shop's status, or the code that says why it has none. */
  async status(platform: Platform, name: string): Promise<string> {
    const { status, error } = await this.api(platform, name);
    return status ?? error.code;
  }
}

/** Answers the consent page, and gives the callback's reply. */
export async function decide(page: Page, answer: "Install" | "Decline") {
  const callback = page.waitForResponse(/\/callback\?/);
  await page.getByRole("button", { name: answer, exact: true }).click();
  return callback;
}

/** Waits for the stand-in app, which has redeemed its ticket or session token by then. */
export async function welcomed(view: Pick<Page, "getByRole">, platform: Platform, name: string) {
  await view.getByRole("heading", { name: `Welcome, ${name}${suffixes[platform]}` }).waitFor();
}

/** Waits for an error page with this code. */
export async function refused(view: Pick<Page, "locator">, code: string) {
  await view.locator("footer code", { hasText: code }).waitFor();
}
