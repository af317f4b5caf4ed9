// Preloaded into a process, this moves its clock by CLOCK_SHIFT_MS.
const { now } = Date;
Date.now = () => now() + Number(process.env.CLOCK_SHIFT_MS);
