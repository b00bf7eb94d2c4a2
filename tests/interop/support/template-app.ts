// An app as Shopify's template makes it, with one shop of the sandbox.

import assert from "node:assert/strict";
import { createHmac, randomUUID } from "node:crypto";
import { setAbstractFetchFunc } from "@shopify/shopify-api/runtime";
import {
  type AdminApiContext,
  ApiVersion,
  AppDistribution,
  LogSeverity,
  type Session,
  shopifyApp,
} from "@shopify/shopify-app-react-router/server";
import { Shoplatch } from "shoplatch";
import { ShoplatchSessionStorage } from "shoplatch/shopify";
import apps from "../../../sandbox/assets/apps.json" with { type: "json" };
import type { Sandbox } from "./sandbox.ts";

const { client_id, client_secret } = apps.shopify;
const APP_URL = "https://app.example.com";
/** The library turns away what looks like a bot. */
const BROWSER = "Mozilla/5.0 (X11; Linux x86_64) Gecko/20100101 Firefox/140.0";

interface Options {
  storage?: ShoplatchSessionStorage;
  online?: boolean;
  expiring?: boolean;
}

/** Making one points the library's `fetch` at it, so use one at a time. */
export class TemplateApp {
  readonly shop: string;
  readonly storage: ShoplatchSessionStorage;
  /** How often the library has called the token endpoint, for an exchange or a refresh. */
  tokenRequests = 0;

  readonly #sandbox: Sandbox;
  readonly #latch: Shoplatch;
  readonly #expiring: boolean;
  readonly #shopify;
  #lastTokenRequest: Promise<unknown> = Promise.resolve();

  constructor(sandbox: Sandbox, name: string, { storage, online, expiring = true }: Options = {}) {
    this.shop = `${name}.myshopify.com`;
    this.storage = storage ?? new ShoplatchSessionStorage({ url: sandbox.url });
    this.#sandbox = sandbox;
    this.#latch = new Shoplatch({ url: sandbox.url });
    this.#expiring = expiring;
    this.#shopify = shopifyApp({
      apiKey: client_id,
      apiSecretKey: client_secret,
      apiVersion: ApiVersion.October26,
      appUrl: APP_URL,
      sessionStorage: this.storage,
      distribution: AppDistribution.AppStore,
      useOnlineTokens: online,
      future: { expiringOfflineAccessTokens: expiring },
      logger: { level: LogSeverity.Error },
    });
    setAbstractFetchFunc((input, init) => this.#fetch(input, init));
  }

  /** A merchant's request, up to where a loader begins its work. */
  async authenticate() {
    const token = await this.#sessionToken();
    const headers = { authorization: `Bearer ${token}`, "user-agent": BROWSER };
    return this.#shopify.authenticate.admin(new Request(`${APP_URL}/app`, { headers }));
  }

  /** A merchant's request that calls the shop. */
  async visit(): Promise<Session> {
    return this.#callShop(await this.authenticate());
  }

  /** Background work that calls the shop. */
  async work(): Promise<Session> {
    return this.#callShop(await this.#shopify.unauthenticated.admin(this.shop));
  }

  /** Delivers `app/uninstalled` to the template's handler, which deletes the shop's sessions. */
  async handleUninstall(): Promise<void> {
    const body = JSON.stringify({ myshopify_domain: this.shop });
    const headers = {
      "x-shopify-topic": "app/uninstalled",
      "x-shopify-shop-domain": this.shop,
      "x-shopify-api-version": ApiVersion.October26,
      "x-shopify-webhook-id": randomUUID(),
      "x-shopify-hmac-sha256": createHmac("sha256", client_secret).update(body).digest("base64"),
    };
    const request = new Request(`${APP_URL}/webhooks`, { method: "POST", headers, body });
    const { shop, session } = await this.#shopify.authenticate.webhook(request);
    if (session) {
      const sessions = await this.storage.findSessionsByShop(shop);
      await this.storage.deleteSessions(sessions.map(({ id }) => id));
    }
  }

  /** The shop's own session. */
  load(): Promise<Session | undefined> {
    return this.storage.loadSession(`offline_${this.shop}`);
  }

  /** One of the shop's buttons on the sandbox's page. `expire` stands for an hour that passes. */
  async press(action: string): Promise<void> {
    const body = new URLSearchParams({ platform: "shopify", shop: this.shop, action });
    const url = `${this.#sandbox.url}/sandbox/act`;
    assert.equal((await fetch(url, { method: "POST", body, redirect: "manual" })).status, 303);
  }

  /** Leaves Shoplatch with dead tokens and no notice, as after an uninstall that it did not see. */
  async loseTokens(): Promise<void> {
    if (!this.#expiring) return this.#import({ access_token: "revoked" });
    await this.press("revoke");
    await this.press("expire");
  }

  /** Imports a new pair, which Shoplatch takes to be near its end. Gives the access token. */
  async installWithMinutesLeft(minutes: number): Promise<string> {
    const body = JSON.stringify({
      client_id,
      client_secret,
      grant_type: "urn:ietf:params:oauth:grant-type:token-exchange",
      subject_token: await this.#sessionToken(),
      subject_token_type: "urn:ietf:params:oauth:token-type:id_token",
      requested_token_type: "urn:shopify:params:oauth:token-type:offline-access-token",
      expiring: "1",
    });
    const url = `${this.#sandbox.platforms}/${this.shop}/admin/oauth/access_token`;
    const headers = { "content-type": "application/json" };
    const reply = await fetch(url, { method: "POST", headers, body });
    const { access_token, refresh_token } = await reply.json();
    const expires_at = new Date(Date.now() + minutes * 60_000);
    await this.#import({ access_token, refresh_token, expires_at });
    return access_token;
  }

  status() {
    return this.#latch.shop("shopify", this.shop).status();
  }

  /** The types of the shop's events. */
  async changes(): Promise<string[]> {
    const types = [];
    for await (const { type } of this.#latch.shop("shopify", this.shop).events()) types.push(type);
    return types;
  }

  async #sessionToken(): Promise<string> {
    const admin = `${this.#sandbox.platforms}/${this.shop}/admin/apps/${client_id}`;
    return (await fetch(`${admin}/session-token`, { method: "POST" })).text();
  }

  async #import(body: object): Promise<void> {
    const path = `/api/shops/shopify/${this.shop}`;
    await this.#latch.request("PUT", path, { query: { replace: true }, body });
  }

  async #callShop({ admin, session }: { admin: AdminApiContext; session: Session }) {
    const reply = await admin.graphql("{ shop { myshopifyDomain } }");
    assert.equal((await reply.json()).data.shop.myshopifyDomain, this.shop);
    return session;
  }

  #fetch(input: RequestInfo | URL, init?: RequestInit): Promise<Response> {
    const { host, pathname } = new URL(input instanceof Request ? input.url : input);
    const send = () => fetch(`${this.#sandbox.platforms}/${host}${pathname}`, init);
    if (!pathname.endsWith("/access_token")) return send();
    this.tokenRequests++;
    // One after another, so that a test knows which grant was the last.
    const reply = this.#lastTokenRequest.then(send);
    this.#lastTokenRequest = reply;
    return reply;
  }
}
