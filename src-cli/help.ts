// What `--help` prints. Every line fits in 80 columns. `dml emulate` keeps its own, with its flags.

export const HELP = `Usage: dml COMMAND [OPTIONS]

Commands:
  devices          Show the DSA devices and queues, and how to mend them
  selftest         Check every operation on each usable queue against the CPU
  crc              Print or verify the checksums of files
  bench            Measure each path, and find where offloading pays
  emulate          Run any Linux program on emulated devices

Options:
  -h, --help       Print this, or after a command, that command's help
  -V, --version    Print the version

Environment:
  DML_EMULATOR     1, a model (dsa-1.0 or dsa-2.0) or the path of an
                   accel-config file, to use emulated devices
  DML_QUEUES       The only queues to use, such as wq0.0,wq2.0
  DML_TRACE        1 to print a line on stderr for each descriptor
  DML_ISA          The highest kernel level: portable, neon, sse4.2, avx2,
                   avx2-vpclmulqdq or avx512
  DML_THREADS      The most threads

Exit status: 0 for success, 1 if something failed, and 2 for a mistake in the
command line.`;

const COMMON_OPTIONS = `  --json                Print JSON
  -h, --help            Print this`;

const devices = `Usage: dml devices [--json]

Shows sockets, NUMA nodes, DSA devices and work queues as a tree. For each queue
that cannot be used, it says why and how to mend that. On a machine without DSA,
it says what will run instead.

Options:
${COMMON_OPTIONS}`;

const selftest = `Usage: dml selftest [--json]

Runs every operation on each usable queue and on the CPU, and compares the
results. A failure is shown with its descriptor and completion record. To try it
without a device, set DML_EMULATOR=1.

Options:
${COMMON_OPTIONS}

Exit status: 1 if a check failed or there is no queue to test, and otherwise 0.`;

const crc = `Usage: dml crc [OPTIONS] [FILE...]
       dml crc --check [OPTIONS] [LIST...]

Prints the checksum of each file, or verifies the files that each list names.
It reads standard input if the name is - or there is none.

Options:
  -a, --algorithm NAME  crc32c (the default) or crc64nvme. With --check and no
                        algorithm, the length of each checksum tells which
  --base64              Print base64, as S3 and Google Cloud Storage do
  -c, --check           Verify lists of the lines that this command prints
${COMMON_OPTIONS}

Examples:
  dml crc *.iso > sums
  dml crc --check sums
  dml crc --algorithm crc64nvme --base64 backup.tar

Exit status: 1 if a file could not be read or did not match, or if a line of a
list could not be understood, and otherwise 0.`;

const bench = `Usage: dml bench [--json]

Measures move, fill, compare and CRC on each path, from 256 B to 16 MiB. For
each it gives the size from which a device is faster than the CPU, which is a
guide for offloadThreshold.

Options:
${COMMON_OPTIONS}`;

export const COMMAND_HELP = new Map(Object.entries({ devices, selftest, crc, bench }));
