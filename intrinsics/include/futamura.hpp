// Requests whose arguments are checked against the interpreter's signature. It needs C++17, and no standard library.
#ifndef FUTAMURA_HPP
#define FUTAMURA_HPP

#include "futamura.h"

namespace futamura {

// Stands for a parameter that stays a parameter.
inline constexpr struct Runtime {} runtime;

// Stands for a pointer that stays a parameter, and always points at elements equal to these.
template <typename T> struct Buffer {
  const T *elements;
  size_t count;
};

template <typename T> constexpr Buffer<T> buffer(const T *elements, size_t count) { return {elements, count}; }
template <typename T, size_t Count> constexpr Buffer<T> buffer(const T (&elements)[Count]) { return {elements, Count}; }

// futamura_constant, for a number of elements.
template <typename T> __attribute__((always_inline)) inline const T *constant(const T *elements, size_t count = 1) {
  return static_cast<const T *>(futamura_constant(elements, count * sizeof(T)));
}

// Stays in a context for as long as it exists.
struct Context {
  template <typename Key> __attribute__((always_inline)) explicit Context(Key key) { futamura_push_context(key); }
  template <typename Key> __attribute__((always_inline)) void update(Key key) const { futamura_update_context(key); }
  __attribute__((always_inline)) ~Context() { futamura_pop_context(); }
  Context(const Context &) = delete;
  Context &operator=(const Context &) = delete;
};

// What may be given for a parameter of type T: runtime, a value of that type or, for a pointer to const, a buffer.
template <typename T> struct Argument {
  static_assert(!__is_class(T) && !__is_union(T), "an interpreter's parameters must be numbers, pointers or references");
  futamura_argument plain;
  Argument(Runtime) : plain(futamura_runtime()) {}
  Argument(T value) : plain(sizeof(T) > 4 ? futamura_i64((uint64_t)value) : futamura_i32((uint32_t)value)) {}
};

template <> inline Argument<float>::Argument(float value) : plain(futamura_f32(value)) {}
template <> inline Argument<double>::Argument(double value) : plain(futamura_f64(value)) {}

template <typename T> struct Argument<T *> {
  futamura_argument plain;
  Argument(Runtime) : plain(futamura_runtime()) {}
  Argument(T *value) : plain(futamura_pointer(value)) {}
  template <typename Element, typename = decltype(static_cast<T *>(static_cast<const Element *>(nullptr)))>
  Argument(Buffer<Element> buffer) : plain(futamura_buffer(buffer.elements, buffer.count * sizeof(Element))) {}
};

template <typename T> struct Argument<T &> {
  futamura_argument plain;
  Argument(Runtime) : plain(futamura_runtime()) {}
  Argument(T &value) : plain(futamura_pointer(&value)) {}
};

// Calls an interpreter or, once futamura has answered, its specialized copy. It must stay where it is until then.
template <typename Signature> class Function;

template <typename Result, typename... Params> class Function<Result(Params...)> {
  template <typename T> static constexpr bool is_aggregate = __is_class(T) || __is_union(T);
  static_assert(!is_aggregate<Result>, "an interpreter must return nothing, a number or a pointer");

public:
  constexpr explicit Function(Result (*generic)(Params...)) : generic_(generic), target_(generic) {}
  Function(const Function &) = delete;
  Function &operator=(const Function &) = delete;
  ~Function() { futamura_release(request_); }

  // Takes one argument for each parameter, in place of any earlier request.
  void specialize(Argument<Params>... given) {
    const futamura_argument arguments[] = {given.plain..., futamura_runtime()};
    futamura_release(request_);
    target_ = generic_;
    request_ = futamura_specialize(&target_, generic_, arguments, sizeof...(Params));
  }

  // Names the latest request, for profilers, backtraces and reports.
  void name(const char *text) { futamura_name(request_, text); }

  bool is_specialized() const { return target_ != generic_; }
  Result operator()(Params... params) const { return target_(params...); }

private:
  Result (*generic_)(Params...), (*target_)(Params...);
  futamura_request *request_ = nullptr;
};

template <typename Result, typename... Params> Function(Result (*)(Params...)) -> Function<Result(Params...)>;

} // namespace futamura

#endif
