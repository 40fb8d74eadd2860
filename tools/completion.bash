# Bash completion for shmtx. Commands, options and choices come from the command's own help.

# Adds the lines of standard input that start with $1. `compgen -W` would run what a name says.
_shmtx_offer() {
  local word
  while IFS= read -r word; do
    printf -v word %q "$word"
    if [[ $word == "$1"* ]]; then COMPREPLY+=("$word"); fi
  done
}

_shmtx() {
  local program=${1/#\~\//$HOME/} current=$2 previous=$3 help word skip='' i words=()
  COMPREPLY=()
  help=$("$program" --help 2>/dev/null)
  for ((i = 1; i < COMP_CWORD; ++i)); do
    word=${COMP_WORDS[i]}
    if [[ $skip ]]; then
      [[ $word == = ]] || skip=''
    elif [[ $word == -* ]]; then
      if [[ $help == *"  $word "[A-Z]* ]]; then skip=yes; fi
    else
      words+=("$word")
      if ((${#words[@]} == 1)); then help=$("$program" "$word" --help 2>/dev/null); fi
    fi
  done

  if [[ $skip ]]; then
    [[ $previous != = ]] || previous=${COMP_WORDS[COMP_CWORD - 2]}
    [[ $help =~ "  $previous "[A-Z]+:\{([^}]*) ]] || return 0
    _shmtx_offer "${current#=}" <<<"${BASH_REMATCH[1]//,/$'\n'}"
  elif [[ $current == -* ]]; then
    _shmtx_offer "$current" < <(sed -nE 's/^ +(-h,)?(--[a-z-]+).*/\2/p' <<<"$help")
  elif ((${#words[@]} == 0)); then
    _shmtx_offer "$current" < <(sed -nE '/^Subcommands:/,/^$/s/^  ([a-z-]+) .*/\1/p' <<<"$help")
  elif [[ ${words[0]}:${#words[@]} == @(ls:2|get:2|dump:[2-9]) ]]; then
    # A closed region has to be loaded first, which may take longer than anyone waits for a key.
    _shmtx_offer "$current" < <(timeout 2 "$program" ls -- "${words[1]/#\~\//$HOME/}" 2>/dev/null |
      sed 's/  .*//; /\\/d')
  elif [[ ${words[0]}:${#words[@]} == load:2 ]]; then
    compopt -o default
  elif [[ ${words[0]}:${#words[@]} == @(*:1|backup:2|salvage:2) ]]; then
    compopt -o dirnames
  fi
}

complete -F _shmtx shmtx
