import { createServer } from 'node:http';
import { createServer as createSecureServer, Server as SecureServer } from 'node:https';
import { getRequestListener } from '@hono/node-server';
import type { Hono } from 'hono';
import type { Certificate } from '../../files/certificate.js';
import { bind } from '../../net/listen.js';
import type { Endpoint } from '../../protocol/address.js';

export const MAX_PAGE_CONNECTIONS = 2048;
export const PAGE_REQUEST_MS = 15_000;
/** Longer than a load balancer keeps an idle connection, commonly 60 s, or it would send on one that is closing. */
export const PAGE_KEEP_ALIVE_MS = 75_000;

export interface PageServer {
  useCertificate(certificate: Certificate): void;
  close(): Promise<void>;
}

export async function startPageServer(routes: Hono, at: Endpoint, certificate?: Certificate): Promise<PageServer> {
  const listener = getRequestListener(routes.fetch, { overrideGlobalObjects: false });
  const limits = {
    headersTimeout: PAGE_REQUEST_MS,
    requestTimeout: PAGE_REQUEST_MS,
    keepAliveTimeout: PAGE_KEEP_ALIVE_MS,
    connectionsCheckingInterval: PAGE_REQUEST_MS / 3,
  };
  const server = certificate
    ? createSecureServer({ ...limits, ...certificate, handshakeTimeout: PAGE_REQUEST_MS }, listener)
    : createServer(limits, listener);
  server.maxConnections = MAX_PAGE_CONNECTIONS;
  server.on('drop', () => server.closeIdleConnections());
  await bind(server, at);
  return {
    useCertificate: (renewed) => server instanceof SecureServer && server.setSecureContext(renewed),
    close: () =>
      new Promise((resolve) => {
        server.close(() => resolve());
        server.closeAllConnections();
      }),
  };
}
