# For nodes that have only Ray. distfuse itself comes with the job's upload:
#   ray job submit --working-dir . --runtime-env cluster/runtime-env.yaml -- python jobs/cv_seoul.py
pip:
  - charset-normalizer>=3.3
  - click>=8.2
  - filelock>=3.13
  - holidays>=0.80
  - jinja2>=3.1
  - llvmlite>=0.44
  - markupsafe>=2.1
  - numba>=0.61,<0.69
  - numpy>=2.0
  - openpyxl>=3.1
  - pandas>=2.2.2
  - plotly>=6.0
  - psutil>=5.9
  - pyarrow>=23
  - pyproj>=3.6
  - ray[tune]  # the version that the nodes have
  - requests>=2.32
  - s3fs>=2025.2
  - scipy>=1.13
  - threadpoolctl>=3.5
  - tqdm>=4.66
  - urllib3>=2.6
  - xxhash>=3.4
