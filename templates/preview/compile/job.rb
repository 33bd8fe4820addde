# frozen_string_literal: true

%w[types eyaml node values exact_case sources references resources machine preflight lookup unshared stand_ins ../site_stand_ins].each do |name|
  require_relative name
end

module Pupistry
  # One node and one manifest. It changes Puppet's global state freely, since it has the process to itself.
  class Job
    MOST_PROBLEMS = 200
    # For a misspelt name in a template, Ruby prints this object with every variable in scope, passwords among them.
    TEMPLATE_DUMP = /#<Puppet::Parser::TemplateWrapper:0x.*>/m.freeze

    def initialize(job)
      @job = job
      @errors = []
      @logs = []
    end

    def run
      answer = attempt || {}
      warnings = @logs.select { |log| log.level == :warning }.map { |log| problem(log.message, log) }
      { errors: @errors.uniq.first(MOST_PROBLEMS), warnings: warnings.uniq.first(MOST_PROBLEMS), **answer,
        **Unshared.to_h,
        derived: defined?(Pupistry::Connect) ? Values.new.convert(Connect.derived.values) : [],
        sensitive: Values.wrapped.empty? ? [] : Values.new.convert(Values.wrapped.uniq) }
    end

    private

    def attempt
      prepare
      Node.with(@job['manifest']) { |node| work_on(node) }
    rescue StandardError, ScriptError, SystemStackError, NoMemoryError => e
      @errors << failure(e)
      nil
    end

    def work_on(node)
      return render(node) if @job['render']

      @job['lookup'] ? look_up(node) : compile(node)
    end

    def prepare
      Dir.chdir(@job['cwd'])
      # Two compilations of the same code must agree, even if it shuffles.
      srand(0)
      Pupistry.facts = JSON.parse(File.read(@job['factsFile']), max_nesting: false)
      Puppet::Util::Log.close_all
      Puppet::Util::Log.newdestination(Puppet::Test::LogCollector.new(@logs))
      join_sharing(@job['sharing']) if @job['sharing']
      join_connect(@job['connectSocket']) if @job['connectSocket']
      Unshared.watch if @job['watchUnshared']
      ExactCase.within(@job['directory'])
      Node.configure(@job['args'])
      TOPLEVEL_BINDING.dup.eval(@job['trustedHook']) if @job['trustedHook']
      SiteStandIns.use(@job['directory'], "#{@job['resultFile']}.files")
      StandIns.use(@job['standInsFile']) if @job['standInsFile']
      StandIns.empty(@job['lacking']) if @job['lacking']
    end

    def join_connect(socket_path)
      require_relative '../../sharing/pupistry/connect'
      Connect.socket_path = socket_path
    end

    def join_sharing(given)
      $LOAD_PATH << File.expand_path('../../sharing', __dir__)
      require 'pupistry/sharing'
      Sharing.socket_path, Sharing.asker = given.values_at('socketPath', 'asker')
    end

    def compile(node)
      catalog = Puppet::Resource::Catalog.indirection.find(node.name, use_node: node)
      sources = Sources.new(node.environment, @job['directory'])
      resources = @job['resources'] ? Resources.new(catalog, sources).to_a : []
      # What types say from here on is about stand-ins.
      Puppet::Util::Log.level = :crit
      @errors.concat(Preflight.new(catalog, sources).problems.map { |found| problem(found.message, found) })
      { resources: resources }
    end

    def render(node)
      require_relative '../../render/render'
      answer = Render.new(@job['render']).run { compile(node) }
      { render: answer.merge(usedStandIns: [SiteStandIns, Eyaml].any?(&:used)) }
    end

    def look_up(node)
      lookup = Lookup.new(*@job['lookup'].values_at('key', 'merge'))
      manifest_errors = []
      answer = lookup.run(node) { |error| manifest_errors << failure(error) }
      { lookup: answer.merge(manifestErrors: manifest_errors) }
    end

    # Puppet wraps some errors in one that has lost the place.
    def failure(error)
      causes = [error]
      causes << causes.last.cause while causes.last.cause
      problem(error.message, causes.find { |cause| cause.respond_to?(:file) && cause.file })
    end

    def problem(message, place)
      text = message.to_s.dup.force_encoding(Encoding::UTF_8).scrub.sub(TEMPLATE_DUMP, 'the template')
      { message: text, file: place&.file&.to_s, line: place&.line }
    end
  end
end
