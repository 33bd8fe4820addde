# frozen_string_literal: true

require 'puppet/indirector/facts/facter'
require 'puppet/indirector/catalog/compiler'

module Pupistry
  # Sets Puppet up as `puppet apply` does, with a file's facts in place of Facter's.
  module Node
    # Puppet 8 leaves these out unless asked, though a facts file may have them.
    LEGACY_FACT = /\A(
      architecture|augeasversion|bios_(release_date|vendor|version)|blockdevices|blockdevice_.+_(model|size|vendor)|
      board(assettag|manufacturer|productname|serialnumber)|chassis(assettag|type)|dhcp_servers|domain|fqdn|gid|
      hardware(isa|model)|hostname|id|interfaces|(ipaddress6?|macaddress|netmask6?|network6?|scope6)(_.+)?|mtu_.+|
      lsb(dist(codename|description|id|release)|(maj|minor)distrelease|release)|macosx_(build|product).+|manufacturer|
      (memory|swap)(free|size)(_mb)?|swapencrypted|operatingsystem((maj)?release)?|osfamily|
      (physical)?processorcount|processor\d+|productname|ruby(platform|sitedir|version)|
      selinux(_(config_mode|config_policy|current_mode|enforced|policyversion))?|serialnumber|
      ssh(dsa|ecdsa|ed25519|rsa)key|sshfp_.+|uptime(_(days|hours|seconds))?|uuid|xendomains|zonename
    )\z/x.freeze

    module FromFile
      def find(request)
        values = Pupistry.facts.reject { |name, _| !Puppet[:include_legacy_facts] && LEGACY_FACT.match?(name) }
        facts = Puppet::Node::Facts.new(request.key, values.dup)
        facts.add_local_facts
        facts.values.merge!(values.slice('clientversion'))
        facts.sanitize
        facts
      end
    end

    # Only a server has these, and finding them would ask for this machine's name.
    module WithoutServerFacts
      def set_server_facts
        @server_facts = {}
      end
    end

    Puppet::Node::Facts::Facter.prepend(FromFile)
    Puppet::Resource::Catalog::Compiler.prepend(WithoutServerFacts)

    class << self
      # `args` is the command line of `puppet apply`, of which Puppet's settings take what is theirs.
      def configure(args)
        Puppet.settings.send(:clear_everything_for_tests)
        Puppet.initialize_settings(args)
        Puppet.settings.initialize_app_defaults(
          Puppet::Settings.app_defaults_for_run_mode(Puppet.run_mode).merge(name: :apply)
        )
        Puppet::ApplicationSupport.push_application_context(Puppet.run_mode)
        Puppet.lookup(:current_environment).each_plugin_directory do |directory|
          $LOAD_PATH << directory unless $LOAD_PATH.include?(directory)
        end
      end

      # Yields the node, classified, inside the context in which `puppet apply` compiles it.
      def with(manifest)
        node = find
        environment = node.environment || Puppet.lookup(:current_environment)
        node.environment = manifest ? environment.override_with(manifest: manifest) : environment
        loaders = Puppet::Pops::Loaders.new(node.environment, false, false)
        Puppet.override(current_environment: node.environment, loaders: loaders) do
          node.add_server_facts({})
          yield node
        end
      end

      private

      def find
        Puppet[:node_name_value] = Pupistry.fact(Puppet[:node_name_fact]) unless Puppet[:node_name_fact].empty?
        name = Puppet[:node_name_value]
        Puppet::Node.indirection.find(name) or raise Puppet::Error, "Could not find node #{name}"
      end
    end
  end
end
