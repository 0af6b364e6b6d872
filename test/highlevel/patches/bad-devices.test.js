// A device that lies or falls silent costs no patch.

import { Platform, applyPatch, automatic, createPatch, software } from 'dml-node';
import { MiB, noise, total } from '../../support/data.js';
import { whereHeld as test } from '../../support/where.js';

const BEFORE = noise(5 * MiB);

for (const how of ['corrupt', 'silent']) {
  for (const offset of [0, 1]) {
    test(`patches are made and applied beside a ${how} device, at offset ${offset}`, async (t) => {
      const placed = (data) => Buffer.concat([Buffer.alloc(offset), data]).subarray(offset);
      const after = placed(BEFORE)
        .fill(0, 1000, 1100)
        .fill(0, 4.5 * MiB, 4.5 * MiB + 1);
      const onBadDevice = async (call) => {
        const platform = Platform.emulate({ timeoutMs: how === 'silent' ? 50 : 60_000 });
        platform.fail('dsa0', how);
        const result = await call({ path: automatic.on(platform) });
        t.true(total(platform, 'descriptors') + total(platform, 'inFlight') > 0);
        platform.close();
        return result;
      };
      const [first, second] = [placed(BEFORE), placed(BEFORE)];
      const made = await onBadDevice((options) => createPatch(first, after, options));
      await applyPatch(first, made, { path: software });
      const sound = await createPatch(second, after, { path: software });
      await onBadDevice((options) => applyPatch(second, sound, options));
      t.deepEqual([first.equals(after), second.equals(after)], [true, true]);
    });
  }
}
