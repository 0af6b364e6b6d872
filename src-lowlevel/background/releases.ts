// Waiting for devices that missed their timeout, and so still have memory on loan.

import { session } from '../native/session.js';

const waiters = new Map<() => void, readonly number[]>();

export function isOverdue(loan: number): boolean {
  return session.isOverdue(loan);
}

/** Keeps the process alive until these loans have ended. */
export async function whenReleased(loans: readonly number[]): Promise<void> {
  if (!loans.some(isOverdue)) return;
  await new Promise<void>((resolve) => {
    waiters.set(resolve, loans);
    session.awaitReleases(true);
  });
}

/** For the event loop's callback, which is also called when a loan ends. */
export function noteReleases(): void {
  if (waiters.size === 0) return;
  for (const [resolve, loans] of waiters) {
    if (loans.some(isOverdue)) continue;
    waiters.delete(resolve);
    resolve();
  }
  session.awaitReleases(waiters.size > 0);
}
