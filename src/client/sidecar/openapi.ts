import { z } from 'zod';
import { MAX_BODY_BYTES } from './bounds.js';
import { failureSchema, ROUTE_NAMES, ROUTES, type RouteName, STATUS_OF } from './routes.js';

const camelCase = (name: string) => name.replace(/[/-](\w)/g, (_, letter: string) => letter.toUpperCase());
/** Generators name their classes after these. */
const typeName = (name: RouteName, part: 'Request' | 'Reply') => camelCase(`/${name}`) + part;
const json = (type: string) => ({ 'application/json': { schema: { $ref: `#/components/schemas/${type}` } } });

function described(schema: z.ZodType) {
  const { $schema: _, ...rest } = z.toJSONSchema(schema, { io: 'input' });
  return rest;
}

/** The server takes null for any field that may be left out. */
function describedRequest(schema: z.ZodObject) {
  const plain = described(schema);
  const properties = Object.entries(plain.properties ?? {}).map(([name, field]) => {
    const { description, ...form } = field as z.core.JSONSchema.BaseSchema;
    return [name, plain.required?.includes(name) ? field : { description, anyOf: [form, { type: 'null' }] }];
  });
  return { ...plain, properties: Object.fromEntries(properties) };
}

/** For each failing status, the codes that come with it. */
function meanings(): [status: string, description: string][] {
  const texts: Record<number, string> = {
    401: '`unauthorized`: the bearer token is missing or wrong',
    413: `\`invalid-argument\`: the body is over ${MAX_BODY_BYTES} bytes`,
    500: '`unavailable`',
  };
  for (const [code, status] of Object.entries(STATUS_OF)) {
    texts[status] = texts[status] ? `${texts[status]}, \`${code}\`` : `\`${code}\``;
  }
  return Object.entries(texts);
}

function withoutToken(
  operationId: string,
  summary: string,
  media: string,
  type: 'string' | 'object',
  unready?: string,
) {
  const content = { [media]: { schema: { type } } };
  const responses = {
    200: { description: 'Done', content },
    ...(unready && { 503: { description: unready, content } }),
  };
  return { get: { operationId, summary, security: [], responses } };
}

/** The OpenAPI 3.1 description, from the same schemas that check the requests. */
export function openApiDocument() {
  const failures = meanings().map(([status]) => [status, { $ref: `#/components/responses/${status}` }]);
  const paths = ROUTE_NAMES.map((name) => {
    const post = {
      // `/healthz` and `/metrics` have these two names.
      operationId: camelCase(name === 'health' || name === 'metrics' ? `site-${name}` : name),
      summary: ROUTES[name].summary,
      requestBody: { required: !ROUTES[name].request.safeParse({}).success, content: json(typeName(name, 'Request')) },
      responses: {
        200: { description: 'Done', content: json(typeName(name, 'Reply')) },
        ...Object.fromEntries(failures),
      },
    };
    return [`/v1/${name}`, { post }];
  });
  const schemas = ROUTE_NAMES.flatMap((name) => [
    [typeName(name, 'Request'), describedRequest(ROUTES[name].request)],
    [typeName(name, 'Reply'), described(ROUTES[name].reply)],
  ]);
  return {
    openapi: '3.1.0',
    info: { title: 'Unalike sidecar', version: '1' },
    security: [{ token: [] }],
    paths: {
      ...Object.fromEntries(paths),
      '/healthz': withoutToken('health', 'Answer while the process serves', 'text/plain', 'string'),
      '/readyz': withoutToken(
        'ready',
        'Say whether the site is ready. With the token, the problems follow',
        'text/plain',
        'string',
        'Not ready',
      ),
      '/metrics': withoutToken(
        'metrics',
        'Give the metrics, for Prometheus. Only with the token do they tell "reused" from "fresh"',
        'text/plain',
        'string',
      ),
      '/openapi.json': withoutToken('describe', 'Give this description', 'application/json', 'object'),
    },
    components: {
      securitySchemes: { token: { type: 'http', scheme: 'bearer' } },
      schemas: { ...Object.fromEntries(schemas), Failure: described(failureSchema) },
      responses: Object.fromEntries(
        meanings().map(([status, description]) => [status, { description, content: json('Failure') }]),
      ),
    },
  };
}
