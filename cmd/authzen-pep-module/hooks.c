//go:build module

// The functions that Envoy calls. A call into Go has a price, so they make one only
// for a request's headers, and for the later events of a stream that asks for them.

#include <pthread.h>
#include <signal.h>
#include <stdlib.h>

#include "_cgo_export.h"

#define HOOK(name) envoy_dynamic_module_on_http_filter_##name

// These are the statuses of the hooks. A body is held with a watermark, so that a
// full buffer slows its sender down and does not end the request.
enum { go_on = 0, hold = 1, hold_body = 2 };
enum { request = 0, response = 1 };

const char *envoy_dynamic_module_on_program_init(void) { return "v0.2.0"; }

static void *stop(void *unused) {
  authzenStop();
  return NULL;
}

// Envoy has no hook for its end, but returns from main once its workers have stopped. By then it
// has taken away the main thread's signal stack, without which Go code cannot safely run there.
__attribute__((destructor)) static void at_exit(void) {
  pthread_t thread;
  if (pthread_create(&thread, NULL, stop, NULL) == 0) {
    pthread_join(thread, NULL);
  } else {
    stop(NULL);
  }
}

bool has_handler(int signal) {
  struct sigaction action;
  return sigaction(signal, NULL, &action) == 0 && action.sa_handler != SIG_DFL && action.sa_handler != SIG_IGN;
}

// Envoy's handlers run on the current stack, and a goroutine's is too small for that.
void use_signal_stack(int signal) {
  struct sigaction action;
  if (sigaction(signal, NULL, &action) == 0) {
    action.sa_flags |= SA_ONSTACK;
    sigaction(signal, &action, NULL);
  }
}

uintptr_t HOOK(config_new)(void *envoy, span name, span config) { return authzenConfigure(config); }
void HOOK(config_destroy)(uintptr_t config) { authzenForget(config); }
uintptr_t HOOK(per_route_config_new)(span name, span config) { return authzenConfigure(config); }
void HOOK(per_route_config_destroy)(uintptr_t config) { authzenForget(config); }

state *HOOK(new)(uintptr_t config, void *envoy) {
  state *s = malloc(sizeof(state));
  if (s != NULL) { // Envoy fails a stream that has no state.
    *s = (state){.config = config, .envoy = envoy};
  }
  return s;
}

void HOOK(destroy)(state *s) {
  if (s->stream != 0) {
    authzenDestroy(s->stream);
  }
  free(s);
}

int HOOK(request_headers)(void *envoy, state *s, bool last) {
  return authzenBegin(s, get_most_specific_route_config(envoy), last) ? go_on : hold;
}

int HOOK(request_body)(void *envoy, state *s, bool last) {
  return s->stream == 0 || authzenBody(s->stream, request, last) ? go_on : hold_body;
}

int HOOK(request_trailers)(void *envoy, state *s) {
  return s->stream == 0 || authzenTrailers(s->stream, request) ? go_on : hold;
}

int HOOK(response_headers)(void *envoy, state *s, bool last) {
  return s->stream == 0 || authzenResponseHeaders(s->stream, last) ? go_on : hold;
}

int HOOK(response_body)(void *envoy, state *s, bool last) {
  return s->stream == 0 || authzenBody(s->stream, response, last) ? go_on : hold_body;
}

int HOOK(response_trailers)(void *envoy, state *s) {
  return s->stream == 0 || authzenTrailers(s->stream, response) ? go_on : hold;
}

void HOOK(scheduled)(void *envoy, state *s, uint64_t event) {
  if (s->stream != 0) {
    authzenScheduled(s->stream);
  }
}

// Envoy demands the remaining hooks too. They read none of their arguments.
int HOOK(local_reply)(void) { return go_on; }
void HOOK(stream_complete)(void) {}
void HOOK(downstream_above_write_buffer_high_watermark)(void) {}
void HOOK(downstream_below_write_buffer_low_watermark)(void) {}
void HOOK(http_callout_done)(void) {}
void HOOK(http_stream_headers)(void) {}
void HOOK(http_stream_data)(void) {}
void HOOK(http_stream_trailers)(void) {}
void HOOK(http_stream_complete)(void) {}
void HOOK(http_stream_reset)(void) {}
