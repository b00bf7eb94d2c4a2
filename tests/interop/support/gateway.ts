// Events as API Gateway sends them: HTTP API, payload 2.0.

export interface Request {
  method?: string;
  path: string;
  query?: string;
  headers?: Record<string, string>;
  cookies?: string[];
  body?: string;
  time?: Date;
}

export function gatewayEvent(request: Request) {
  const { method = "GET", path, query = "", cookies, body, time = new Date() } = request;
  const isApi = path.startsWith("/api/");
  const routeKey = isApi ? "ANY /api/{path+}" : `${method} /{platform}/${path.split("/")[2]}`;
  const iam = { accountId: "123456789012", userArn: "arn:aws:iam::123456789012:role/app" };
  return {
    version: "2.0",
    routeKey,
    rawPath: path,
    rawQueryString: query,
    cookies,
    headers: {
      host: "localhost",
      ...(body && { "content-type": "application/json" }),
      ...request.headers,
    },
    requestContext: {
      authorizer: isApi ? { iam } : undefined,
      domainName: "localhost",
      http: { method, path, protocol: "HTTP/1.1", sourceIp: "127.0.0.1", userAgent: "sample" },
      requestId: "sample",
      routeKey,
      stage: "$default",
      timeEpoch: time.getTime(),
    },
    body,
    isBase64Encoded: false,
  };
}
