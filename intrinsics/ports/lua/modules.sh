# shellcheck shell=bash
# Finds the modules of a program. This is a part of the script build.
#
# The guest never sees the builder's folders. It is given some files, and says what they require; this script looks
# those up, and gives it the files again, until nothing is new. Three files in $work hold what is known so far:
#
#   findings   the lines of scan.c
#   modules    the name and the file of each module that was found
#   absent     the name and the place of each one that was not
# shellcheck disable=SC2154 # build sets the variables.

# This is the search path of Debian's lua5.4, which has Lua's own in it.
default_path=
for folder in /usr/local/share/lua/5.4 /usr/local/lib/lua/5.4 /usr/share/lua/5.4 .; do
  default_path+="$folder/?.lua;$folder/?/init.lua;"
done

# Prints one field, or several, of the findings of one kind.
findings() { awk -F'\t' -v kind="$1" '$1 == kind' "$work/findings" | cut -f"$2"; }

# Prints the templates that the program adds to package.path. It often puts its own folder in front of them.
added_templates() {
  local template
  findings "$1" 2 | tr ';' '\n' | while IFS= read -r template; do
    template=${template#%s}
    printf '%s\n' "$template" "$(dirname "$script")/${template#/}"
  done
}

# Prints the templates to try, in order.
search_path() {
  local path=${LUA_PATH_5_4-${LUA_PATH-;;}} folder
  folder=$(dirname "$script")
  {
    added_templates before
    tr ';' '\n' <<<"${path/;;/;$default_path}"
    added_templates after
    printf '%s\n' "$folder/?.lua" "$folder/?/init.lua"
  } | grep -F '?'
}

# Prints the file of a module, or fails.
find_file() {
  local template file stem=${1//.//}
  while IFS= read -r template; do
    file=${template//\?/"$stem"}
    if [ -f "$file" ] && [ -r "$file" ]; then
      printf '%s\n' "$file"
      return
    fi
  done <"$work/templates"
  return 1
}

# Prints the names that a --module stands for. One that ends with * stands for all that begin so, in one folder.
expand_name() {
  local template file stem=${1%\*} start end
  if [ "$stem" = "$1" ]; then
    printf '%s\n' "$1"
    return
  fi
  while IFS= read -r template; do
    start=${template%%\?*}${stem//.//} end=${template#*\?}
    for file in "$start"*"$end"; do
      [ -f "$file" ] || continue
      file=${file#"$start"}
      printf '%s\n' "$stem${file%"$end"}"
    done
  done <"$work/templates"
}

is_excluded() {
  local pattern
  for pattern in ${excluded[@]+"${excluded[@]}"}; do
    # shellcheck disable=SC2053 # It is a pattern.
    [[ $1 == $pattern ]] && return
  done
  return 1
}

# Writes the files modules and absent from the findings.
resolve() {
  local name place file
  search_path >"$work/templates"
  : >"$work/absent"
  {
    findings require 2,3
    for name in ${listed[@]+"${listed[@]}"}; do expand_name "$name"; done
  } | awk -F'\t' '!seen[$1]++' | LC_ALL=C sort | while IFS=$'\t' read -r name place; do
    case $name in _G | coroutine | debug | io | math | os | package | string | table | utf8) continue ;; esac
    if ! is_excluded "$name" && file=$(find_file "$name"); then
      printf '%s\t%s\n' "$name" "$file"
    else
      printf '%s\t%s\n' "$name" "$place" >>"$work/absent"
    fi
  done >"$work/modules"
}

emit_file() {
  printf '%s\0' "$1" "$2" "$(wc -c <"$2")"
  cat <"$2"
}

# Writes the input that program.c reads. The script is last, so that an edit to it moves nothing of the modules, whose
# functions then come from the cache.
write_input() {
  local name file
  {
    printf '%s\0' "$1"
    while IFS=$'\t' read -r name file; do emit_file "$name" "$file"; done <"$work/modules"
    emit_file "" "$script"
  } >"$work/input"
}

# Takes flags for futamura run. It exits if the script has a syntax error.
find_modules() {
  local name found
  : >"$work/findings"
  resolve
  while true; do
    write_input scan
    "$futamura" run "$@" "$interpreter" <"$work/input" >"$work/scan" || exit
    # Findings are only ever added, and they are finitely many, so this ends.
    awk '!seen[$0]++' "$work/findings" "$work/scan" >"$work/all"
    mv "$work/all" "$work/findings"
    mv "$work/modules" "$work/scanned"
    resolve
    cmp -s "$work/modules" "$work/scanned" && break
  done
  for name in ${listed[@]+"${listed[@]}"}; do
    found=$(expand_name "$name" | sed -n 1p)
    [ -n "$found" ] && find_file "$found" >/dev/null ||
      fail "--module $name matches no file; add its folder to LUA_PATH"
  done
}

# Joins lines into a list, and counts those past a limit.
join_lines() {
  awk -v most="$1" 'NR <= most { printf "%s%s", (NR > 1 ? ", " : ""), $0 }
    END { if (NR > most) printf " and %d more", NR - most }'
}

# Says what is in the output, and what is not.
report_modules() {
  local list
  list=$(awk -F'\t' '{ print $1 " (" $2 ")" }' "$work/modules" | join_lines 1000000)
  [ -z "$list" ] || note "modules compiled in: $list"
  list=$(awk -F'\t' '{ print $1 ($2 ? " (required at " $2 ")" : "") }' "$work/absent" | join_lines 1000000)
  [ -z "$list" ] || note "modules excluded or not on LUA_PATH are looked for at run time, and stay interpreted: $list"
  list=$(findings computed 2 | join_lines 5)
  [ -z "$list" ] || note "require is given a computed name at $list; unless --module names it," \
    "such a module is looked for at run time, and stays interpreted"
  list=$(findings load 2 | join_lines 5)
  [ -z "$list" ] || note "code from load, loadfile and dofile stays interpreted: $list"
}
