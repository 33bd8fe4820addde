#compdef pupistry
# Completion of pupistry's commands and flags, for zsh.
_pupistry() {
  local -a answer described question=("${(@)words[2,CURRENT]}")
  answer=("${(@f)$(command pupistry completion zsh "--word=:${(@)^question}" 2>/dev/null)}")
  compset -P 1 '--*='
  case $answer[1] in
    files) _files ;;
    directories) _files -/ ;;
    words)
      described=("${(@)${(@)answer[2,-1]/$'\t'/:}%:}")
      _describe pupistry described
      ;;
  esac
}
# As a file in fpath, this is the completion itself. Under eval, it only sets it up.
if [[ $funcstack[1] == _pupistry ]]; then _pupistry "$@"; else compdef _pupistry pupistry; fi
