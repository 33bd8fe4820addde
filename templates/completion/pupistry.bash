# Completion of pupistry's commands and flags, for bash.
_pupistry() {
  local typed=$2 kind word question=()
  COMPREPLY=()
  for word in "${COMP_WORDS[@]:1:COMP_CWORD}"; do question+=("--word=:$word"); done
  {
    read -r kind
    case $kind in
      words) while IFS=$'\t' read -r word _; do COMPREPLY+=("$word"); done ;;
      files | directories)
        compopt -o filenames 2>/dev/null
        while IFS= read -r word; do COMPREPLY+=("$word"); done < <(compgen "-${kind:0:1}" -- "$typed")
        ;;
    esac
  } < <(command pupistry completion bash "${question[@]}" 2>/dev/null)
}
complete -F _pupistry pupistry
