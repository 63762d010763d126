// The part of Envoy's interface for dynamic modules that this module uses. Envoy
// describes it in source/extensions/dynamic_modules/abi/abi.h, and never changes a
// function that it has released. Its enums are ints here.

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct {
  const char *data;
  size_t size;
} span;

typedef struct {
  span name, value;
} header;

// state is the module's side of one stream. The first two members stand for Go
// values. The stream's is zero while no further event needs Go.
typedef struct {
  uintptr_t config, stream;
  void *envoy;
} state;

enum { request_headers = 0, response_headers = 2 };
enum { arrived_request = 0, buffered_request = 1, arrived_response = 2, buffered_response = 3 };
enum { source_address = 24, peer_subject = 33, peer_dns = 35, peer_uri = 37, peer_digest = 38 };

#define CALLBACK(result, name, ...) result name(__VA_ARGS__) __asm__("envoy_dynamic_module_callback_" #name)

CALLBACK(bool, is_validation_mode, void);
CALLBACK(uint32_t, get_concurrency, void);
CALLBACK(uintptr_t, get_most_specific_route_config, void *envoy);
CALLBACK(size_t, http_get_headers_size, void *envoy, int kind);
CALLBACK(bool, http_get_headers, void *envoy, int kind, header *into);
CALLBACK(bool, http_add_header, void *envoy, int kind, span name, span value);
CALLBACK(bool, http_set_header, void *envoy, int kind, span name, span value);
CALLBACK(bool, http_filter_get_attribute_string, void *envoy, int attribute, span *into);
CALLBACK(void, http_set_dynamic_metadata_string, void *envoy, span space, span key, span value);
CALLBACK(void, http_send_response, void *envoy, uint32_t status, header *headers, size_t count, span body, span details);
CALLBACK(size_t, http_get_body_size, void *envoy, int kind);
CALLBACK(size_t, http_get_body_chunks_size, void *envoy, int kind);
CALLBACK(bool, http_get_body_chunks, void *envoy, int kind, span *into);
CALLBACK(bool, http_append_body, void *envoy, int kind, span data);
CALLBACK(bool, http_drain_body, void *envoy, int kind, size_t size);
CALLBACK(uint64_t, http_get_buffer_limit, void *envoy);
CALLBACK(void, http_set_buffer_limit, void *envoy, uint64_t bytes);
CALLBACK(void, http_filter_continue_decoding, void *envoy);
CALLBACK(void, http_filter_continue_encoding, void *envoy);
CALLBACK(void *, http_filter_scheduler_new, void *envoy);
CALLBACK(void, http_filter_scheduler_commit, void *scheduler, uint64_t event);
CALLBACK(void, http_filter_scheduler_delete, void *scheduler);

bool has_handler(int signal);
void use_signal_stack(int signal);
