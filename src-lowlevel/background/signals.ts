// A signal gets one listener however much work it governs, since Node warns of more than ten.

/** On Node 20, only the main context has this symbol under its usual name. */
const DISPOSE: typeof Symbol.dispose = Symbol.dispose ?? Symbol.for('nodejs.dispose');

interface Cancellable {
  cancel(): void;
}

const governed = new WeakMap<AbortSignal, { members: Set<Cancellable>; listener: Disposable }>();

export function attach(signal: AbortSignal, member: Cancellable): void {
  if (governed.get(signal)?.members.add(member)) return;
  const members = new Set([member]);
  // Unlike a plain listener, this one cannot be silenced by an earlier one.
  const listener = process
    .getBuiltinModule('node:events')
    .addAbortListener(signal, () => members.forEach((each) => each.cancel()));
  governed.set(signal, { members, listener });
}

export function detach(signal: AbortSignal, member: Cancellable): void {
  const group = governed.get(signal);
  if (!group?.members.delete(member) || group.members.size > 0) return;
  governed.delete(signal);
  group.listener[DISPOSE]();
}
