fn main() -> std::process::ExitCode {
    talkaround::cli::main()
}
