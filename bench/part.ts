/** Runs one part of the benchmark for main.ts, in a process of its own so that no part inherits another's heap. */
const [file, name] = process.argv.slice(2);
const measure = (await import(`./${file}.js`))[name];
const result = await measure((progress: string) => process.send?.({ progress }));
process.send?.({ result }, () => process.disconnect());
