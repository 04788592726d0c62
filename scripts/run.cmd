@echo off
rem Builds talkaround, and runs it with these arguments.
setlocal
call "%~dp0prepare.cmd"
if errorlevel 1 exit /b 1
cargo run --release --locked --manifest-path "%~dp0..\Cargo.toml" -- %*
