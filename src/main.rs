//! The binary. All that it does is in the library.

fn main() -> std::process::ExitCode {
    talkaround::cli::main()
}
