// All that the package `shoplatch` exports. Each name here is kept in later releases.

export { ShoplatchError } from "./error.ts";
export type { ShopEvent, ShoplatchEvent, WebhookEvent } from "./events.ts";
export type { GraphqlReply } from "./graphql.ts";
export { parseJson } from "./json.ts";
export type { Identity, Shop as ShopStatus, Token } from "./schemas.ts";
export type { Shop } from "./shop.ts";
export { Shoplatch, type ShoplatchOptions } from "./shoplatch.ts";
export type { Credentials } from "./signer.ts";
