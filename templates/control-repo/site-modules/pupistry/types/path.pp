# An absolute path that needs no quoting in a command.
type Pupistry::Path = Pattern[/\A\/[\w\/.+-]+\z/]
