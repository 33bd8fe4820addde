// Preloaded while fixtures are made, so that their keys and statements lie in the past of any machine's clock.
const shift = Number(process.env.CLOCK_SHIFT_MS);
const now = Date.now.bind(Date);

Date.now = () => now() + shift;
globalThis.Date = new Proxy(Date, {
  construct: (Real, args, target) => Reflect.construct(Real, args.length > 0 ? args : [Date.now()], target),
});
