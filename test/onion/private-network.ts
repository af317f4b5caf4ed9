/** A Tor network of its own on loopback: three authorities, three more relays and two clients. */
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

const AUTHORITIES = 3;
const RELAYS = 3;
const BOOTSTRAP_MS = 360_000;

/** Tor is given no way out: this refuses to go on in a namespace that has anything but loopback. */
function checkIsolated(): void {
  const devices = [...readFileSync('/proc/self/net/dev', 'utf8').matchAll(/^\s*(\S+):/gm)].map(([, name]) => name);
  if (devices.join() !== 'lo')
    throw new Error(`Tor starts only where loopback is the one device. Here: ${devices.join(', ')}.`);
}

const SHARED = `TestingTorNetwork 1
UseDefaultFallbackDirs 0
AssumeReachable 1
PathsNeededToBuildCircuits 0.67
ShutdownWaitLength 0
SafeLogging 0
Log notice stdout
V3AuthVotingInterval 20
V3AuthVoteDelay 4
V3AuthDistDelay 4
TestingV3AuthInitialVotingInterval 20
TestingV3AuthInitialVoteDelay 4
TestingV3AuthInitialDistDelay 4
__OwningControllerProcess ${process.pid}
`;

const relayLines = (index: number) => `Address 127.0.0.1
ORPort 127.0.0.1:${5000 + index} IPv4Only
DirPort 127.0.0.1:${5100 + index}
SocksPort 0
ContactInfo none
ExitRelay 1
ExitPolicy accept 127.0.0.0/8:*, reject *:*
ServerDNSDetectHijacking 0
ServerDNSTestAddresses
ServerDNSResolvConfFile /dev/null
ServerDNSAllowBrokenConfig 1
`;

const AUTHORITY_LINES = `AuthoritativeDirectory 1
V3AuthoritativeDirectory 1
TestingDirAuthVoteExit *
TestingDirAuthVoteGuard *
TestingDirAuthVoteHSDir *
`;

/**
 * A microdescriptor's summary of an exit policy leaves loopback out, so with those a client would find no exit. And a
 * timeout learned on idle loopback is so short that circuits fail as soon as the machine is busy.
 */
const clientLines = (index: number) => `SocksPort 127.0.0.1:${5200 + index}
ControlPort 127.0.0.1:${5300 + index}
CookieAuthentication 1
VanguardsLiteEnabled 0
UseMicrodescriptors 0
LearnCircuitBuildTimeout 0
CircuitBuildTimeout 60
`;

export async function startPrivateNetwork(folder: string, progress: (text: string) => void, signal: AbortSignal) {
  checkIsolated();
  /** Only these files are read, never the system's. */
  const configure = (name: string, lines: string) => {
    const data = join(folder, name);
    mkdirSync(join(data, 'keys'), { recursive: true, mode: 0o700 });
    writeFileSync(join(data, 'torrc'), `${SHARED}Nickname ${name}\nDataDirectory ${data}\n${lines}`);
    return ['--defaults-torrc', '/dev/null', '-f', join(data, 'torrc')];
  };

  progress('making the authorities');
  const authorityLine = (index: number, identity: string, fingerprint: string) =>
    `DirAuthority authority${index} orport=${5000 + index} no-v2 v3ident=${identity} 127.0.0.1:${5100 + index} ${fingerprint}\n`;
  const authorities = Array.from({ length: AUTHORITIES }, (_, index) => {
    const name = `authority${index}`;
    const keys = join(folder, name, 'keys');
    // A testing network must name an authority even to make keys, so a made-up one on loopback stands in.
    const keygen = configure(name, relayLines(index) + authorityLine(index, 'A'.repeat(40), 'A'.repeat(40)));
    const certify = ['--create-identity-key', '--passphrase-fd', '0', '-m', '1', '-a', `127.0.0.1:${5100 + index}`];
    execFileSync('tor-gencert', certify, { cwd: keys, input: '\n', stdio: 'pipe' });
    execFileSync('tor', [...keygen, '--list-fingerprint'], { stdio: 'pipe', encoding: 'utf8' });
    const identity = /^fingerprint (\w+)/m.exec(readFileSync(join(keys, 'authority_certificate'), 'utf8'))[1];
    return authorityLine(
      index,
      identity,
      readFileSync(join(folder, name, 'fingerprint'), 'utf8')
        .trim()
        .split(' ')[1],
    );
  }).join('');

  const roles = [
    ...Array.from({ length: AUTHORITIES }, (_, index) => [`authority${index}`, relayLines(index) + AUTHORITY_LINES]),
    ...Array.from({ length: RELAYS }, (_, index) => [`relay${index}`, relayLines(AUTHORITIES + index)]),
    ['sites', clientLines(0)],
    ['replicas', clientLines(1)],
  ];
  const nodes = roles.map(([name, lines]) => {
    const child = spawn('tor', configure(name, lines + authorities), { stdio: ['ignore', 'pipe', 'inherit'] });
    const node = { name, child, log: '', exited: once(child, 'exit') };
    child.stdout.on('data', (text) => {
      node.log = (node.log + text).slice(-20_000);
      node.ready ||= node.log.includes('Bootstrapped 100%');
    });
    return node;
  });
  const stop = async () => {
    for (const { child } of nodes) child.kill('SIGKILL');
    await Promise.all(nodes.map(({ exited }) => exited));
  };

  try {
    const deadline = Date.now() + BOOTSTRAP_MS;
    for (let shown = -1; shown < nodes.length; await sleep(500, undefined, { signal })) {
      const stuck =
        nodes.find(({ child }) => child.exitCode !== null) ??
        (Date.now() > deadline && nodes.findLast(({ ready }) => !ready));
      if (stuck) throw new Error(`Tor's ${stuck.name} did not start:\n${stuck.log.slice(-3000)}`);
      const ready = nodes.filter((node) => node.ready).length;
      if (ready > shown) progress(`${ready} of ${nodes.length} Tor processes are ready`);
      shown = ready;
    }
  } catch (error) {
    await stop();
    throw error;
  }
  const pid = nodes.at(-2).child.pid;
  return { tor: { socks: '127.0.0.1:5200', control: '127.0.0.1:5300', replicaSocks: '127.0.0.1:5201', pid }, stop };
}
