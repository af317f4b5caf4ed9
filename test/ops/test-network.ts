import { type ChildProcess, execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';

const OWN_NAMESPACES = ['--user', '--map-root-user', '--net', '--mount'];
const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin:/sbin` };

export function namespacesAllowed() {
  const probe = 'ip link add name hub type bridge && ip link add type veth && ip addr add fd77::1/64 dev hub';
  const script = `${probe} && mount --bind /etc/hosts /etc/hosts && command -v nsenter`;
  return spawnSync('unshare', [...OWN_NAMESPACES, 'sh', '-c', script], { env }).status === 0;
}

const within = ({ pid }) => [
  'nsenter',
  '--target',
  String(pid),
  '--user',
  '--net',
  '--mount',
  '--preserve-credentials',
];

function shell(holder, script) {
  const [program = '', ...args] = within(holder);
  execFileSync(program, [...args, 'sh', '-ec', script], { env });
}

/**
 * Hosts on one bridge, each in a network namespace of its own, with no route to anything else. Host i, from 1, is
 * 10.77.0.i and fd77::i. The namespaces live while a `cat` holds them, so they end with the test's process.
 */
export async function startTestNetwork(folder: string, hosts: number, etcHosts: string) {
  const holders: ChildProcess[] = [];
  const hold = async ([program = '', ...args]: string[]) => {
    const holder = spawn(program, [...args, 'sh', '-c', 'echo && exec cat'], { stdio: ['pipe', 'pipe', 'inherit'] });
    holders.push(holder);
    await once(holder.stdout, 'data');
    return holder;
  };
  const hub = await hold(['unshare', ...OWN_NAMESPACES]);
  writeFileSync(join(folder, 'hosts'), `127.0.0.1 localhost\n${etcHosts}\n`);
  shell(hub, `mount --bind '${join(folder, 'hosts')}' /etc/hosts; ip link add name hub up type bridge`);
  for (let host = 1; host <= hosts; host++) {
    const holder = await hold([...within(hub), 'unshare', '--net']);
    shell(hub, `ip link add name port${host} up master hub type veth peer name eth0 netns ${holder.pid}`);
    const addresses = `ip addr add 10.77.0.${host}/24 dev eth0; ip addr add fd77::${host}/64 dev eth0 nodad`;
    shell(holder, `${addresses}; ip link set lo up; ip link set eth0 up`);
  }
  return {
    /** The start of a command line that runs on this host. */
    on: (host: number, cwd: string) => [...within(holders[host]), `--wd=${cwd}`],
    /** Packets vanish, and nobody is told. */
    cutOff: (host: number) => shell(hub, `ip link set port${host} nomaster`),
    heal: (host: number) => shell(hub, `ip link set port${host} master hub`),
    close: () => Promise.all(holders.map((holder) => holder.stdin?.end() && once(holder, 'exit'))),
  };
}
