$folder = assert_type(Pattern[/\A\/./], $facts['target']) |$_wanted, $_found| { fail('Give the fact "target": a folder to write to.') }

# file() runs while this step is compiled, so the step before must have been applied by then.
$site = file("${folder}/site-name")

file { "${folder}/app.conf": content => "title = ${site}\nport = ${facts['port']}\n" }
