# frozen_string_literal: true

# Compiles catalogs and looks up Hiera keys, applying nothing. src/preview/jobs.ts describes the input and the results.
# Puppet is loaded once. Each job then runs in a fork of its own, so no node can affect another.
require_relative 'compile/pool'
require_relative 'compile/job'

Pupistry::Types.preload
pool = Pupistry::Pool.new(Pupistry.input['workers'], Pupistry.input['timeoutSeconds'])
pool.run(Pupistry.input['jobs']) do |job|
  result = Pupistry::Job.new(job).run
  File.write(job['resultFile'], JSON.generate(result, max_nesting: false), perm: 0o600)
end
