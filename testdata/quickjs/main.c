/* The host around QuickJS-ng. Before the snapshot it evaluates the script on its standard input, and each run then calls
 * that script's main(), with its first argument. */
#include <stdio.h>
#include <stdlib.h>

#include "futamura.h"
#include "quickjs.h"

static JSContext *context;

static JSValue check(JSValue value) {
  if (!JS_IsException(value)) return value;
  fprintf(stderr, "%s\n", JS_ToCString(context, JS_GetException(context)));
  exit(1);
}

static JSValue print(JSContext *caller, JSValueConst self, int count, JSValueConst *arguments) {
  for (int i = 0; i < count; i++) {
    const char *text = JS_ToCString(caller, arguments[i]);
    if (!text) return JS_EXCEPTION;
    printf("%s%s", i ? " " : "", text);
    JS_FreeCString(caller, text);
  }
  putchar('\n');
  return JS_UNDEFINED;
}

static void initialize(void) {
  context = JS_NewContext(JS_NewRuntime());
  JSValue console = JS_NewObject(context);
  JS_SetPropertyStr(context, console, "log", JS_NewCFunction(context, print, "log", 1));
  JS_SetPropertyStr(context, JS_GetGlobalObject(context), "console", console);

  char *source = NULL;
  size_t capacity = 0;
  ssize_t length = getdelim(&source, &capacity, 0, stdin);
  if (length < 0) check(JS_ThrowTypeError(context, "there is no script on the standard input"));
  check(JS_Eval(context, source, length, "script.js", JS_EVAL_TYPE_GLOBAL));
  free(source);
}

static int run(int count, char **arguments) {
  JSValue main = JS_GetPropertyStr(context, JS_GetGlobalObject(context), "main");
  JSValue argument = count > 1 ? JS_NewString(context, arguments[1]) : JS_UNDEFINED;
  check(JS_Call(context, main, JS_UNDEFINED, 1, &argument));
  JSContext *ran;
  while (JS_ExecutePendingJob(JS_GetRuntime(context), &ran) > 0) {}
  return 0;
}

FUTAMURA_MAIN(initialize, run)
