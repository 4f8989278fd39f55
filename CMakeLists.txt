cmake_minimum_required(VERSION 3.15)
project(logweir CXX)

option(LOGWEIR_SANITIZE "Build with AddressSanitizer and UndefinedBehaviorSanitizer" OFF)

file(GLOB SOURCES CONFIGURE_DEPENDS native/*.cc)
add_library(logweir SHARED ${SOURCES} ${CMAKE_JS_SRC})
set_target_properties(logweir PROPERTIES PREFIX "" SUFFIX ".node" CXX_STANDARD 20 CXX_VISIBILITY_PRESET hidden)
target_include_directories(logweir SYSTEM PRIVATE ${CMAKE_JS_INC})
# Without the last of these, terminating a worker thread in the middle of a call would abort the process.
target_compile_definitions(logweir PRIVATE NAPI_VERSION=8 NAPI_CPP_EXCEPTIONS NODE_API_SWALLOW_UNTHROWABLE_EXCEPTIONS)
target_compile_options(logweir PRIVATE -Wall -Wextra -Werror)
target_link_libraries(logweir PRIVATE ${CMAKE_JS_LIB})

if(LOGWEIR_SANITIZE)
  target_compile_options(logweir PRIVATE -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer)
  target_link_options(logweir PRIVATE -fsanitize=address,undefined)
endif()
