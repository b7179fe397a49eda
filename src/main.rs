mod allocator;

fn main() -> std::process::ExitCode {
    metadata_agent::run()
}
