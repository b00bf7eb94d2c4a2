// Waiting before a request is sent again.

import { sleep } from "./runtime.ts";

const FIRST_SPREAD_MS = 200;
const WIDEST_SPREAD_MS = 5_000;

/** The pauses of one call. Each has a random part, so that workers do not come back together. */
export class Backoff {
  #leftMs: number;
  #spreadMs = FIRST_SPREAD_MS;
  readonly #signal: AbortSignal | null | undefined;

  /** `budgetMs` is the most that all the pauses may take together. */
  constructor(budgetMs: number, signal?: AbortSignal | null) {
    this.#leftMs = budgetMs;
    this.#signal = signal;
  }

  /** Pauses for at least `leastMs`. Gives false, at once, if that would exceed the budget. */
  async wait(leastMs = 0): Promise<boolean> {
    const pause = leastMs + Math.random() * this.#spreadMs;
    if (pause > this.#leftMs) return false;
    this.#leftMs -= pause;
    this.#spreadMs = Math.min(this.#spreadMs * 2, WIDEST_SPREAD_MS);
    await sleep(pause, this.#signal);
    return true;
  }
}

/** A reply's `Retry-After` in milliseconds, or a second if it has none. Shopify's has a fraction. */
export function retryAfter(reply: Response): number {
  const header = reply.headers.get("retry-after") ?? "";
  if (/^\d+(\.\d+)?$/.test(header)) return Number(header) * 1000;
  const untilDate = Date.parse(header) - Date.now();
  return untilDate > 0 ? untilDate : 1000;
}
