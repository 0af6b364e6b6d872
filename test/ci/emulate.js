// Other people's programs, unchanged, under `dml emulate`: Debian's accel-config and its dsa_test,
// and then our own C programs on a CPU that qemu plays, which has none of the instructions.

import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { SMALL_QUEUES, casesOf, compile, emulate, programSource } from '../support/emulate.js';
import { temporaryFolder } from '../support/files.js';

/** Only ever this program. The script beside it unloads kernel modules and writes to /sys. */
const DSA_TEST = '/usr/libexec/accel-config/test/dsa_test';
const [KiB, MiB] = [2 ** 10, 2 ** 20];
const [BATCH, DRAIN] = [1, 2];
const SIZES_BY_OPCODE = new Map([
  ...[0, 2, 3, 4, 5, 6, 9, 16, 17, 32].map((opcode) => [
    opcode,
    [1, 4 * KiB, 64 * KiB, MiB, 2 * MiB],
  ]),
  // For these four, which are DIF, it takes the size as that of a block.
  ...[18, 19, 20, 21].map((opcode) => [opcode, [512, KiB, 4 * KiB]]),
]);

const isInstalled = (command) => spawnSync('sh', ['-c', `command -v ${command}`]).status === 0;

async function listTheMachine() {
  const { code, stdout, stderr } = await emulate([...SMALL_QUEUES, '--', 'accel-config', 'list']);
  assert.deepEqual([code, stderr], [0, '']);
  const [{ dev, version, op_cap: operations, groups }, ...others] = JSON.parse(stdout);
  assert.deepEqual([dev, version, others], ['dsa0', '0x200', []]);
  assert.match(String(operations), /^0x100bf067f,|,00000001,00bf067f$/);
  assert.deepEqual(
    groups[0].grouped_workqueues.map((queue) => [queue.dev, queue.name, queue.mode, queue.size]),
    [
      ['wq0.0', 'small', 'dedicated', 4],
      ['wq0.1', 'smaller', 'shared', 8],
    ],
  );
  console.log('accel-config lists the machine');
}

function dsaTestRuns(mode, blocks) {
  const common = `-w ${mode === 'shared' ? 1 : 0} -f ${blocks ? 1 : 0} -t 60000`;
  return [...SIZES_BY_OPCODE].flatMap(([opcode, sizes]) =>
    sizes.flatMap((size) => [
      `${common} -l ${size} -o ${opcode}`,
      // A batch cannot hold a drain.
      ...(opcode === DRAIN ? [] : [`${common} -l ${size} -o ${BATCH} -b ${opcode} -c 16`]),
    ]),
  );
}

/** One shell makes all of a machine's runs, so that the command starts only once. */
async function runDsaTest(mode, blocks) {
  const runs = dsaTestRuns(mode, blocks);
  const script = `while read -r options; do
    output=$("$0" $options 2>&1); status=$?
    case $output in *'[error]'*) status=error;; *'alloc wq'*) ;; *) status=idle;; esac
    if [ $status = 0 ]; then echo passed; else echo "$status: $options: $output"; fi
  done`;
  const flags = ['--mode', mode, blocks ? '--block-on-fault' : '--no-block-on-fault'];
  const input = runs.map((options) => `${options}\n`).join('');
  const outcome = await emulate([...flags, '--', 'sh', '-c', script, DSA_TEST], { input });
  assert.deepEqual(outcome, { code: 0, stdout: 'passed\n'.repeat(runs.length), stderr: '' });
  console.log(`dsa_test passes ${runs.length} runs with ${flags.join(' ')}`);
}

/** qemu's own process must not get the library, and its page tables are not its guest's. */
async function runWithoutInstructions(folder) {
  const script =
    'library=$LD_PRELOAD; LD_PRELOAD= exec qemu-x86_64 -cpu Nehalem -E "LD_PRELOAD=$library" "$@"';
  const program = await compile(programSource('instructions'), folder);
  // qemu runs the waiting instructions as fences, and raises no signal.
  const cases = casesOf('instructions').filter((title) => !title.includes('waiting'));
  for (const title of cases) {
    const command = ['sh', '-c', script, 'sh', program, title];
    const flags = [...SMALL_QUEUES, '--page-faults', 'injected'];
    const { code, stdout, stderr } = await emulate([...flags, '--', ...command], { cwd: folder });
    assert.deepEqual([code, stdout], [0, 'reached the end\n'], `${title}: ${code}: ${stderr}`);
  }
  console.log(`${cases.length} cases pass on a CPU without MOVDIR64B`);
}

if (isInstalled('accel-config') && existsSync(DSA_TEST)) {
  await listTheMachine();
  for (const mode of ['shared', 'dedicated'])
    for (const blocks of [true, false]) await runDsaTest(mode, blocks);
} else {
  console.log('SKIPPED: this needs the Debian packages accel-config and accel-config-test');
}

if (isInstalled('qemu-x86_64')) {
  await runWithoutInstructions(temporaryFolder());
} else {
  console.log('SKIPPED: this needs the Debian package qemu-user');
}
