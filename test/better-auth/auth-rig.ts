import { betterAuth } from 'better-auth';
import { memoryAdapter } from 'better-auth/adapters/memory';
import { unalike } from '../../integrations/better-auth/index.js';

export const EMAIL = 'ada@example.test';
const ORIGIN = 'http://127.0.0.1:1';

/** The real Better Auth with the plugin. Requests go straight to its handler. */
export function startAuth(options, { emailAndPassword = {}, plugins = [], ...settings } = {}) {
  const db = { user: [], session: [], account: [], verification: [] };
  const [resetTokens, logged] = [[], []];
  const auth = betterAuth({
    baseURL: ORIGIN,
    secret: 'a secret that only these tests use, 0123456789',
    database: memoryAdapter(db),
    telemetry: { enabled: false },
    logger: { log: (_, message) => logged.push(message) },
    emailAndPassword: {
      enabled: true,
      sendResetPassword: async ({ token }) => void resetTokens.push(token),
      ...emailAndPassword,
    },
    plugins: [unalike(options), ...plugins],
    ...settings,
  });

  function newBrowser(extraHeaders = {}) {
    const cookies = new Map<string, string>();
    const headers = () => ({
      ...extraHeaders,
      origin: ORIGIN,
      cookie: [...cookies].map((cookie) => cookie.join('=')).join('; '),
    });
    async function call(path: string, body?: object) {
      const init = body
        ? { method: 'POST', body: JSON.stringify(body), headers: { ...headers(), 'content-type': 'application/json' } }
        : { headers: headers() };
      const response = await auth.handler(new Request(`${ORIGIN}/api/auth${path}`, init));
      for (const cookie of response.headers.getSetCookie()) {
        const [, name, value] = /^(.*?)=([^;]*)/.exec(cookie);
        if (value) cookies.set(name, value);
        else cookies.delete(name);
      }
      const text = await response.text();
      return { ...(text && JSON.parse(text)), status: response.status };
    }
    return {
      cookies,
      headers,
      call,
      signUp: (password: string, email = EMAIL) => call('/sign-up/email', { name: 'Ada', email, password }),
      signIn: (password: string, email = EMAIL) => call('/sign-in/email', { email, password }),
    };
  }
  return { auth, db, resetTokens, logged, newBrowser };
}
