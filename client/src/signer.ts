// Signature Version 4, with credentials from a provider or from the environment.

import { AwsV4Signer } from "aws4fetch";
import { ShoplatchError } from "./error.ts";
import { env } from "./runtime.ts";

/** A provider is asked again when its credentials have this long left. */
const RENEW_BEFORE_MS = 5 * 60_000;

/** AWS credentials, as the AWS SDK's providers give them. */
export interface Credentials {
  accessKeyId: string;
  secretAccessKey: string;
  sessionToken?: string | undefined;
  expiration?: Date | undefined;
}

/** Credentials, or a function that gives them. */
export type CredentialSource = Credentials | (() => Credentials | Promise<Credentials>);

/** What a signature covers. */
export interface Unsigned {
  method: string;
  headers: Headers;
  body: string | ArrayBuffer | undefined;
}

/** Signs requests to API Gateway. */
export class Signer {
  readonly #source: CredentialSource;
  readonly #region: string | undefined;
  #temporary: Credentials | undefined;
  #asking: Promise<Credentials> | undefined;

  constructor(source: CredentialSource = fromEnvironment, region?: string) {
    this.#source = source;
    this.#region = region;
  }

  /** The request's headers, with those of its signature. */
  async sign(url: URL, request: Unsigned): Promise<Headers> {
    const { accessKeyId, secretAccessKey, sessionToken } = await this.#credentials();
    const signer = new AwsV4Signer({
      ...request,
      url: url.href,
      accessKeyId,
      secretAccessKey,
      sessionToken,
      service: "execute-api",
      region: this.#region ?? regionOf(url),
    });
    return (await signer.sign()).headers;
  }

  /** Some providers call STS each time, so what they give is kept until near its expiry. */
  async #credentials(): Promise<Credentials> {
    const kept = this.#temporary;
    if (kept && Number(kept.expiration) - Date.now() > RENEW_BEFORE_MS) return kept;
    this.#asking ??= this.#ask().finally(() => {
      this.#asking = undefined;
    });
    return this.#asking;
  }

  async #ask(): Promise<Credentials> {
    const source = this.#source;
    try {
      const credentials = typeof source === "function" ? await source() : source;
      if (!credentials.accessKeyId || !credentials.secretAccessKey) {
        throw new Error("accessKeyId or secretAccessKey is blank.");
      }
      this.#temporary = credentials;
      return credentials;
    } catch (cause) {
      const reason = cause instanceof Error ? cause.message : cause;
      const message = `There are no AWS credentials to sign with: ${reason}`;
      throw new ShoplatchError("no_credentials", message, { cause });
    }
  }
}

function fromEnvironment(): Credentials {
  const accessKeyId = env("AWS_ACCESS_KEY_ID");
  const secretAccessKey = env("AWS_SECRET_ACCESS_KEY");
  if (!accessKeyId || !secretAccessKey) {
    throw new Error("set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or pass `credentials`.");
  }
  return { accessKeyId, secretAccessKey, sessionToken: env("AWS_SESSION_TOKEN") };
}

/** The URL's own region comes first: the app may run in another than the stack. */
function regionOf(url: URL): string {
  const inHost = url.hostname.match(/\.execute-api\.([^.]+)\.amazonaws\.com(\.cn)?$/)?.[1];
  const region = inHost ?? env("AWS_REGION") ?? env("AWS_DEFAULT_REGION");
  if (region) return region;
  const message = `${url.host} does not tell the stack's region. Pass \`region\`, or set AWS_REGION.`;
  throw new ShoplatchError("bad_options", message);
}
