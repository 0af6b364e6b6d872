// Copies memory with a DSA, as a program for real hardware would. Without a device, run it as:
//
//   cc -o copy examples/copy.c && npx dml emulate -- ./copy

#include <errno.h>
#include <fcntl.h>
#include <linux/idxd.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>
#include <x86intrin.h>

enum { SIZE = 3 * 4096 };

static char source[SIZE];
static struct dsa_completion_record record __attribute__((aligned(32)));

// Offers a descriptor to a shared queue. The result is 1 if it was taken, 0 if the queue is full,
// and -1 for an error. Linux maps the portal only for privileged programs; the others use write().
static int offer(int queue, void *portal, const struct dsa_hw_desc *descriptor) {
  _mm_sfence();
  if (portal == MAP_FAILED) {
    if (write(queue, descriptor, sizeof *descriptor) > 0) return 1;
    return errno == EAGAIN ? 0 : -1;
  }
  int full;
  asm volatile("enqcmd %2, %1" : "=@ccz"(full) : "r"(portal), "m"(*descriptor) : "memory");
  return !full;
}

int main(void) {
  int queue = open("/dev/dsa/wq0.0", O_RDWR);
  if (queue < 0) return perror("/dev/dsa/wq0.0"), 1;
  void *portal = mmap(NULL, 4096, PROT_WRITE, MAP_SHARED | MAP_POPULATE, queue, 0);

  // The kernel maps a new page when the CPU first touches it, and a device cannot make it do so.
  char *destination = mmap(NULL, SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (destination == MAP_FAILED) return perror("mmap"), 1;
  memset(source, 'x', SIZE);

  for (unsigned done = 0;;) {
    struct dsa_hw_desc descriptor = {
        .opcode = DSA_OPCODE_MEMMOVE,
        .flags = IDXD_OP_FLAG_CRAV | IDXD_OP_FLAG_RCR,
        .completion_addr = (uintptr_t)&record,
        .src_addr = (uintptr_t)source + done,
        .dst_addr = (uintptr_t)destination + done,
        .xfer_size = SIZE - done,
    };
    record.status = 0;
    int taken;
    while ((taken = offer(queue, portal, &descriptor)) == 0) _mm_pause();
    if (taken < 0) return perror("write"), 1;
    while (__atomic_load_n(&record.status, __ATOMIC_ACQUIRE) == 0) _mm_pause();

    if (record.status == DSA_COMP_SUCCESS) break;
    if ((record.status & DSA_COMP_STATUS_MASK) != DSA_COMP_PAGE_FAULT_NOBOF)
      return fprintf(stderr, "the device answered with status %#x\n", record.status), 1;

    // Touch the page, and send what is left.
    done += record.bytes_completed;
    printf("a page fault after %u bytes\n", done);
    volatile char *page = (char *)(uintptr_t)record.fault_addr;
    *page = *page;
  }

  if (memcmp(source, destination, SIZE) != 0) return fputs("the copy differs\n", stderr), 1;
  printf("copied %d bytes\n", SIZE);
}
