import { z } from 'zod';
import { failureSchema, MAX_BODY_BYTES, ROUTE_NAMES, ROUTES, STATUS_OF } from './routes.js';

function json(schema: z.ZodType) {
  const { $schema: _, ...described } = z.toJSONSchema(schema, { io: 'input' });
  return { 'application/json': { schema: described } };
}

/** The OpenAPI 3.1 description, from the same schemas that check the requests. */
export function openApiDocument() {
  const meanings: Record<number, string> = {
    401: '`unauthorized`: the bearer token is missing or wrong',
    413: `\`invalid-argument\`: the body is over ${MAX_BODY_BYTES} bytes`,
  };
  for (const [code, status] of Object.entries(STATUS_OF)) {
    meanings[status] = meanings[status] ? `${meanings[status]}, \`${code}\`` : `\`${code}\``;
  }
  const statuses = Object.keys(meanings);
  const failures = Object.fromEntries(statuses.map((status) => [status, { $ref: `#/components/responses/${status}` }]));
  const paths = ROUTE_NAMES.map((name) => {
    const { summary, request, reply } = ROUTES[name];
    const post = {
      operationId: name.replace(/[/-](\w)/g, (_, letter: string) => letter.toUpperCase()),
      summary,
      requestBody: { required: true, content: json(request) },
      responses: { 200: { description: 'Done', content: json(reply) }, ...failures },
    };
    return [`/v1/${name}`, { post }];
  });
  return {
    openapi: '3.1.0',
    info: { title: 'Unalike sidecar', version: '1' },
    security: [{ token: [] }],
    paths: Object.fromEntries(paths),
    components: {
      securitySchemes: { token: { type: 'http', scheme: 'bearer' } },
      responses: Object.fromEntries(
        Object.entries(meanings).map(([status, description]) => [
          status,
          { description, content: json(failureSchema) },
        ]),
      ),
    },
  };
}
