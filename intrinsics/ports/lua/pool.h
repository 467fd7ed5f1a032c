/* An allocator for Lua's small blocks, which are nearly all of them. lua.patch includes this in lmem.c.
 *
 * Lua says how large a block is when it frees it, so blocks need no header: each size has a list of free ones. Memory
 * that has served one size is never given to another. */

enum { POOL_GRAIN = 8, POOL_LARGEST = 256, POOL_CHUNK = 1 << 16 };

static void *pool_lists[POOL_LARGEST / POOL_GRAIN + 1];
/* This is the part of the newest chunk that no block has had yet. */
static char *pool_fresh, *pool_end;

#define is_pooled(size) ((size_t)(size) - 1 < POOL_LARGEST)
#define pool_class(size) (((size) + POOL_GRAIN - 1) / POOL_GRAIN)

NO_INLINE static void *pool_take_fresh(size_t size) {
  if (!is_pooled(size)) return size ? malloc(size) : NULL;
  size = pool_class(size) * POOL_GRAIN;
  if ((size_t)(pool_end - pool_fresh) < size) {
    char *chunk = malloc(POOL_CHUNK);
    if (!chunk) return NULL;
    pool_fresh = chunk;
    pool_end = chunk + POOL_CHUNK;
  }
  pool_fresh += size;
  return pool_fresh - size;
}

FORCE_INLINE static void *pool_take(size_t size) {
  void **block = is_pooled(size) ? pool_lists[pool_class(size)] : NULL;
  if (!block) return pool_take_fresh(size);
  pool_lists[pool_class(size)] = *block;
  return block;
}

FORCE_INLINE static void pool_give(void *block, size_t size) {
  if (is_pooled(size)) {
    *(void **)block = pool_lists[pool_class(size)];
    pool_lists[pool_class(size)] = block;
  } else {
    free(block);
  }
}

NO_INLINE static void *pool_resize(void *block, size_t old_size, size_t size) {
  if (!is_pooled(old_size) && !is_pooled(size)) return realloc(block, size);
  void *moved = pool_take(size);
  if (!moved) return NULL;
  memcpy(moved, block, old_size < size ? old_size : size);
  pool_give(block, old_size);
  return moved;
}

/* This stands in for the state's allocator. Without a block, the old size is not a size. */
FORCE_INLINE static void *pool_allocate(void *unused, void *block, size_t old_size, size_t size) {
  (void)unused;
  if (!block) return pool_take(size);
  if (size) return pool_resize(block, old_size, size);
  pool_give(block, old_size);
  return NULL;
}
