// JSON whose integers can exceed 2^53, as the platforms' ids do.

/** An escape, a quotation mark or a number. */
const TOKEN = /\\.|"|-?\d[\d.eE+-]*/g;
const INTEGER = /^-?[1-9]\d*$/;

/** Like `JSON.parse`, but an integer that a number cannot hold comes as a string of its digits. */
export function parseJson<T = unknown>(text: string): T {
  let inString = false;
  const quoted = text.replace(TOKEN, (token) => {
    if (token === '"') inString = !inString;
    if (inString || !INTEGER.test(token) || Number.isSafeInteger(Number(token))) return token;
    return `"${token}"`;
  });
  return JSON.parse(quoted);
}

/** Whether a parser may have rounded an integer anywhere in `value`. */
export function mayBeRounded(value: unknown): boolean {
  // A loop, since a payload can be nested deeper than the stack.
  const left = [value];
  while (left.length > 0) {
    const next = left.pop();
    if (typeof next === "number" && Math.abs(next) > Number.MAX_SAFE_INTEGER) return true;
    if (!isObject(next)) continue;
    for (const inner of Object.values(next)) left.push(inner);
  }
  return false;
}

/** Whether `value` has fields to read. An array does. */
export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null;
}

/** The object in `text`, or `undefined` if it holds anything else. */
export function parseObject(text: string): Record<string, unknown> | undefined {
  try {
    const value = parseJson(text);
    return isObject(value) ? value : undefined;
  } catch {
    return undefined;
  }
}
