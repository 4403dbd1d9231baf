/* A stand-in for NVIDIA's driver, libcuda.so.1, which notes what a GPU would be asked to do.
 *
 * It has what GCC's OpenACC runtime calls. Memory is the host's, and kernels do not run. Each call
 * that would cost a GPU time is a line "device kind details" in the file STAND_IN_LOG.
 */
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { OK = 0, INVALID = 1, NO_CONTEXT = 201, NOT_FOUND = 500, NOT_READY = 600 };
enum { MOST_BLOCKS = 1 << 16, MOST_CONTEXTS = 64 };

static FILE *log_file;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct { char *start; size_t size; } blocks[MOST_BLOCKS];
static int block_count;
/* Each thread's stack of contexts. A context is its device's number, plus one. */
static __thread intptr_t contexts[MOST_CONTEXTS];
static __thread int depth;

#define CURRENT (depth ? contexts[(depth - 1) % MOST_CONTEXTS] : 0)
#define NOTE(format, ...) fprintf(log_file, "%d " format "\n", (int) CURRENT - 1, ##__VA_ARGS__)
#define IGNORED(name) int name() { return OK; }
#define WAITS(name) int name() { NOTE("wait"); return OK; }
#define HANDLE(name) int name(void **handle) { *handle = malloc(1); return OK; }

static long setting(const char *name) { return atol(getenv(name)); }

/* Devices. */
int cuInit()
{
  if (!log_file)
  {
    log_file = fopen(getenv("STAND_IN_LOG"), "a");
    setvbuf(log_file, NULL, _IOLBF, 0);
  }
  return OK;
}
int cuDriverGetVersion(int *version) { *version = 12000; return OK; }
int cuGetErrorString(int code, const char **text) { *text = "stand-in error"; return OK; }
int cuDeviceGetCount(int *count) { *count = setting("STAND_IN_DEVICES"); return OK; }
int cuDeviceGet(int *device, int number) { *device = number; return OK; }
int cuDeviceGetName(char *name, int length) { snprintf(name, length, "stand-in"); return OK; }
int cuDeviceTotalMem_v2(size_t *bytes) { *bytes = setting("STAND_IN_BYTES"); return OK; }
int cuMemGetInfo_v2(size_t *free, size_t *all) { *free = *all = setting("STAND_IN_BYTES"); return OK; }
int cuDeviceGetAttribute(int *value, int attribute)
{
  /* Threads of a block and of a warp, registers, multiprocessors and their threads: an A100's. */
  static const int values[] = {[1] = 1024, [10] = 32, [12] = 65536, [16] = 108, [39] = 2048, [82] = 65536};
  *value = attribute < sizeof values / sizeof *values ? values[attribute] : 0;
  return OK;
}

/* Contexts. */
int cuCtxPushCurrent_v2(intptr_t context) { contexts[depth++ % MOST_CONTEXTS] = context; return OK; }
int cuCtxPopCurrent_v2(intptr_t *context) { *context = CURRENT; depth -= depth > 0; return OK; }
int cuCtxCreate_v2(intptr_t *context, int flags, int device) { return cuCtxPushCurrent_v2(*context = device + 1); }
int cuCtxGetCurrent(intptr_t *context) { *context = CURRENT; return OK; }
int cuCtxGetDevice(int *device) { *device = CURRENT - 1; return CURRENT ? OK : NO_CONTEXT; }
IGNORED(cuCtxDestroy_v2)

/* Memory. */
static int reserve(char **start, size_t size)
{
  pthread_mutex_lock(&lock);
  int k = 0;
  while (k < block_count && blocks[k].start)
    k++;
  block_count += k == block_count;
  *start = blocks[k].start = calloc(size, 1);
  blocks[k].size = size;
  pthread_mutex_unlock(&lock);
  return OK;
}
static int block_of(char *address)
{
  for (int k = 0; k < block_count; k++)
    if (blocks[k].start && blocks[k].start <= address && address < blocks[k].start + blocks[k].size)
      return k;
  return -1;
}
int cuMemAlloc_v2(char **start, size_t size) { NOTE("allocate %zu", size); return reserve(start, size); }
int cuMemAllocHost_v2(char **start, size_t size) { return cuMemAlloc_v2(start, size); }
int cuMemFree_v2(char *start)
{
  NOTE("free");
  pthread_mutex_lock(&lock);
  blocks[block_of(start)].start = NULL;
  pthread_mutex_unlock(&lock);
  free(start);
  return OK;
}
int cuMemFreeHost(char *start) { return cuMemFree_v2(start); }
int cuMemGetAddressRange_v2(char **start, size_t *size, char *address)
{
  pthread_mutex_lock(&lock);
  const int k = block_of(address);
  if (k >= 0)
    *start = blocks[k].start, *size = blocks[k].size;
  pthread_mutex_unlock(&lock);
  return k >= 0 ? OK : INVALID;
}
#define COPIES(name, kind) \
  int name(void *to, void *from, size_t size) { NOTE(kind " %zu", size); memcpy(to, from, size); return OK; }
COPIES(cuMemcpyHtoD_v2, "upload") COPIES(cuMemcpyHtoDAsync_v2, "upload")
COPIES(cuMemcpyDtoH_v2, "download") COPIES(cuMemcpyDtoHAsync_v2, "download")
COPIES(cuMemcpy, "copy") COPIES(cuMemcpyDtoDAsync_v2, "copy")
int cuMemHostGetDevicePointer_v2() { return INVALID; }

/* Code. A function is its name. */
IGNORED(cuLinkCreate) IGNORED(cuLinkCreate_v2) IGNORED(cuLinkAddData) IGNORED(cuLinkAddData_v2)
IGNORED(cuLinkComplete) IGNORED(cuLinkDestroy) IGNORED(cuModuleUnload)
HANDLE(cuModuleLoad) HANDLE(cuModuleLoadData)
int cuModuleGetFunction(char **function, void *module, const char *name) { *function = strdup(name); return OK; }
int cuModuleGetGlobal_v2(char **start, size_t *size, void *module, const char *name)
{
  /* The runtime can do without its own variables, and all others are addresses. */
  return name[0] == '_' ? NOT_FOUND : reserve(start, *size = sizeof(uintptr_t));
}
int cuFuncGetAttribute(int *value, int attribute) { *value = attribute ? 64 : 1024; return OK; }
int cuOccupancyMaxPotentialBlockSize(int *grid, int *block) { *grid = 216, *block = 1024; return OK; }
int cuLaunchKernel(const char *function, int gx, int gy, int gz, int bx, int by, int bz)
{
  NOTE("launch %s %d %d", function, gx * gy * gz, bx * by * bz);
  return OK;
}

/* Streams and events. */
HANDLE(cuStreamCreate) HANDLE(cuEventCreate)
IGNORED(cuStreamDestroy_v2) IGNORED(cuEventDestroy_v2) IGNORED(cuEventRecord)
IGNORED(cuEventElapsedTime) IGNORED(cuEventQuery)
/* Work is never done early, so that each wait for it shows. */
int cuStreamQuery() { return NOT_READY; }
WAITS(cuCtxSynchronize) WAITS(cuStreamSynchronize) WAITS(cuEventSynchronize) WAITS(cuStreamWaitEvent)
int cuStreamAddCallback(void *stream, void (*callback)(void *, int, void *), void *data)
{
  NOTE("callback");
  callback(stream, OK, data);
  return OK;
}
