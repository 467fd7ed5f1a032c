// One of the two programs that the shipped engine profiles are trained on.
import { serve } from "./inputs.js";
import * as libraries from "./libraries.js";

export const work = serve(Object.values(libraries));
