// Drives ioredis or node-redis in its default settings. clients_test.go describes the protocol.
//
// Usage: driver.js ioredis|node-redis cluster|plain HOST PORT

import { createInterface } from "node:readline";

const [library, mode, host, port] = process.argv.slice(2);
// Without a listener, an error event ends the process.
const report = (error) => console.error(String(error));

async function connect() {
  if (library === "ioredis") {
    const { Cluster, Redis } = await import("ioredis");
    const seed = { host, port: Number(port) };
    return (mode === "cluster" ? new Cluster([seed]) : new Redis(seed)).on("error", report);
  }
  const { createClient, createCluster } = await import("redis");
  const seed = { url: `redis://${host}:${port}` };
  const client = mode === "cluster" ? createCluster({ rootNodes: [seed] }) : createClient(seed);
  await client.on("error", report).connect();
  return client;
}

const client = await connect();

async function call([name, ...args]) {
  try {
    return { value: String((await client[name](...args)) ?? "(nil)") };
  } catch (error) {
    return { error: String(error) };
  }
}

console.log("[]");
for await (const line of createInterface({ input: process.stdin })) {
  console.log(JSON.stringify(await Promise.all(JSON.parse(line).map(call))));
}
