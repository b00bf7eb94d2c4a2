// The one kind of error that the client throws.

interface Details {
  status?: number;
  authorizeUrl?: string;
  cause?: unknown;
}

/** A refusal or a failure. Match on `code`: messages can change, and codes can be added. */
export class ShoplatchError extends Error {
  override readonly name = "ShoplatchError";
  /** The API's code, or one of the client's own, which its README lists. */
  readonly code: string;
  /** The HTTP status that goes with it, if there is one. */
  readonly status: number | undefined;
  /** With `needs_authorization` and `uninstalled`: where to send the merchant. */
  readonly authorizeUrl: string | undefined;

  constructor(code: string, message: string, { status, authorizeUrl, cause }: Details = {}) {
    super(message, cause === undefined ? {} : { cause });
    this.code = code;
    this.status = status;
    this.authorizeUrl = authorizeUrl;
  }
}
