/* Calls the guest, which calls back. The second call within that ends in a trap. */
#include "../object/system.h"
#include "guest.h"

int32_t guest_import_host_back(guest_instance *guest, int32_t depth) {
  return guest_export_inner(guest, depth) + guest_export_divide(guest, 0);
}

__attribute__((noinline)) int host_scenario(guest_instance *guest) { return guest_export_outer(guest, 1) + 1; }

int main(void) {
  host_scenario(guest_new(NULL, NULL));
  return 0;
}
