@echo off
rem Runs the tests, which use only loopback. Arguments go to `cargo test`.
setlocal
call "%~dp0prepare.cmd"
if errorlevel 1 exit /b 1
cargo test --locked --manifest-path "%~dp0..\Cargo.toml" %*
