# Completion of pupistry's commands and flags, for fish.
function __pupistry_complete
    set -l typed (commandline --current-token --cut-at-cursor)
    set -l words (commandline --tokenize --current-process --cut-at-cursor) "$typed"
    set -l answer (command pupistry completion fish --word=:$words[2..] 2>/dev/null)
    set -l flag (string match --regex -- '^--[^=]+=' "$typed")
    set -l value (string replace --regex -- '^--[^=]+=' '' "$typed")
    set -l found
    switch "$answer[1]"
        case words
            set found $answer[2..]
        case files
            set found (__fish_complete_path "$value")
        case directories
            set found (__fish_complete_directories "$value" '')
    end
    string join \n -- "$flag"$found
end
complete --command pupistry --no-files --arguments '(__pupistry_complete)'
