# frozen_string_literal: true

module Pupistry
  # Runs each job in a process group of its own, so many at a time, and says how each ended.
  class Pool
    MOST_MEMORY = 4 * 1024**3
    POLL_SECONDS = 0.01
    Running = Struct.new(:index, :deadline, :late)

    def initialize(size, timeout_seconds)
      @size = size
      @timeout_seconds = timeout_seconds
      @running = {}
      @parent = Process.ppid
    end

    def run(jobs, &work)
      jobs.each_with_index do |job, index|
        reap while @running.size >= @size
        @running[start(job, &work)] = Running.new(index, now + @timeout_seconds, false)
      end
      reap until @running.empty?
    ensure
      @running.each_key { |pid| kill_group(pid) }
    end

    private

    def start(job)
      fork do
        confine
        yield job
        exit!(0)
      ensure
        exit!(1)
      end
    end

    # The limit on CPU time ends an endless loop even if the pool itself is killed.
    def confine
      Process.setpgid(0, 0)
      [$stdout, $stderr].each { |stream| stream.reopen(File::NULL, 'w') }
      { CORE: 0, CPU: @timeout_seconds.ceil + 5, DATA: MOST_MEMORY }.each do |name, most|
        Process.setrlimit(name, most)
      rescue SystemCallError, ArgumentError
        next
      end
    end

    def reap
      pid, status = Process.wait2(-1, Process::WNOHANG)
      return patrol if pid.nil?

      job = @running.delete(pid) or return
      kill_group(pid)
      Pupistry.emit(index: job.index, late: job.late, exitCode: status.exitstatus,
                    signal: status.termsig && Signal.signame(status.termsig))
    end

    def patrol
      exit(1) if Process.ppid != @parent
      @running.each do |pid, job|
        next if job.late || now < job.deadline

        job.late = true
        kill_group(pid)
      end
      sleep POLL_SECONDS
    end

    def kill_group(pid)
      Process.kill(:KILL, -pid)
    rescue Errno::ESRCH, Errno::EPERM
      nil
    end

    def now
      Process.clock_gettime(Process::CLOCK_MONOTONIC)
    end
  end
end
