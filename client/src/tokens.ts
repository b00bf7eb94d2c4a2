// The tokens in memory, and the reads that fetch them.

import type { Api } from "./api.ts";
import { sha256 } from "./runtime.ts";
import type { Token } from "./schemas.ts";

/** Past this many tokens, the one that was used longest ago is dropped. */
const CAPACITY = 1000;
/** Shoplatch refreshes a token that has less than this left. */
const MARGIN_MS = 60_000;
/** Even a permanent token is read again after this long, since the shop may have another. */
const MAX_AGE_MS = 60 * 60_000;

/** Whose token it is. */
export interface Owner {
  /** The shop's path in the API. */
  path: string;
  /** The staff user, for an online token. */
  user: string | undefined;
}

/** Caches tokens. Callers who want the same thing at once share one request. */
export class Tokens {
  readonly #api: Api;
  /** In the order of their last use. */
  readonly #cached = new Map<string, { token: Token; usableUntil: number }>();
  readonly #underWay = new Map<string, Promise<Token>>();

  constructor(api: Api) {
    this.#api = api;
  }

  /** A token that has `minTtl` seconds left, if it can be had. */
  get(owner: Owner, minTtl?: number): Promise<Token> {
    const cached = this.#use(owner, minTtl);
    if (cached) return Promise.resolve(cached);
    return this.#share(owner, `read ${minTtl}`, () => {
      const query = { user: owner.user, min_ttl: minTtl };
      return this.#api.request("GET", `${owner.path}/token`, { query });
    });
  }

  /** The token that follows one which the shop has refused, or the same if there is no other. */
  replace(owner: Owner, refused: string): Promise<Token> {
    const cached = this.#use(owner);
    if (cached && cached.access_token !== refused) return Promise.resolve(cached);
    return this.#share(owner, `replace ${refused}`, async () => {
      // Shoplatch refreshes only if this is still the shop's token, so all processes cause one.
      const query = { user: owner.user, refused: await digestOf(refused) };
      return this.#api.request("POST", `${owner.path}/refresh`, { query, repeatable: true });
    });
  }

  /** Drops all of a shop's tokens, those that are on their way too. */
  forget(path: string): void {
    for (const entries of [this.#cached, this.#underWay]) {
      for (const key of entries.keys()) {
        if (key.startsWith(`${path} `)) entries.delete(key);
      }
    }
  }

  #use(owner: Owner, minTtl = 0): Token | undefined {
    const key = keyOf(owner);
    const entry = this.#cached.get(key);
    if (!entry || Date.now() >= entry.usableUntil) return undefined;
    if (expiryOf(entry.token) - Date.now() < minTtl * 1000) return undefined;
    this.#cached.delete(key);
    this.#cached.set(key, entry);
    return entry.token;
  }

  #share(owner: Owner, purpose: string, request: () => Promise<Token>): Promise<Token> {
    const key = `${keyOf(owner)} ${purpose}`;
    const underWay = this.#underWay.get(key);
    if (underWay) return underWay;

    const settle = (token?: Token) => {
      if (this.#underWay.get(key) !== started) return;
      this.#underWay.delete(key);
      this.#store(owner, token);
    };
    const started = request();
    this.#underWay.set(key, started);
    started.then(settle, () => settle());
    return started;
  }

  /** Without a token, it only drops the one that was there. */
  #store(owner: Owner, token: Token | undefined): void {
    const key = keyOf(owner);
    this.#cached.delete(key);
    if (!token) return;
    const usableUntil = Math.min(expiryOf(token) - MARGIN_MS, Date.now() + MAX_AGE_MS);
    this.#cached.set(key, { token, usableUntil });
    for (const oldest of this.#cached.keys()) {
      if (this.#cached.size <= CAPACITY) break;
      this.#cached.delete(oldest);
    }
  }
}

function keyOf({ path, user }: Owner): string {
  return `${path} ${JSON.stringify(user ?? null)}`;
}

function expiryOf(token: Token): number {
  return token.expires_at ? Date.parse(token.expires_at) : Number.POSITIVE_INFINITY;
}

/** How the API is told which token was refused, so that the token itself stays out of the URL. */
export async function digestOf(token: string): Promise<string> {
  const bytes = await sha256(token);
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
}
