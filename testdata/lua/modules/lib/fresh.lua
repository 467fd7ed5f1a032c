local kind = type(print)
_ENV = nil
return kind
