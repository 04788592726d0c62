@echo off
rem Names whatever is missing to build talkaround on Windows, and the command that installs it.
set "PATH=%PATH%;%USERPROFILE%\.cargo\bin;%ProgramFiles%\CMake\bin"
cargo --version >nul 2>nul
if errorlevel 1 (
  echo talkaround needs Rust 1.95 or later. Install it, accept its offer of the C++ build tools, and run this again: 1>&2
  echo   winget install Rustlang.Rustup 1>&2
  exit /b 1
)
cmake --version >nul 2>nul
if errorlevel 1 (
  echo talkaround needs CMake, to build Opus. Install it, and run this again: 1>&2
  echo   winget install Kitware.CMake 1>&2
  exit /b 1
)
exit /b 0
